// Renaming a node, a flow or a pool wherever the job mentions it.

export const listed = (rules) => [rules ?? []].flat();

/** With no new name `to`, every mention is removed. `list` is "nodes", "flows" or "pools". */
export function renameEverywhere(job, list, from, to) {
  const renamed = (name) => (name === from ? to : name);
  const mend = (owner, field) => {
    const names = owner?.[field];
    if (Array.isArray(names)) owner[field] = names.map(renamed).filter(Boolean);
    else if (names instanceof Object) {
      const entries = Object.entries(names).map(([name, value]) => [renamed(name), value]);
      owner[field] = Object.fromEntries(entries.filter(([name]) => name));
    }
  };
  const { question, network } = job;
  mend(question, list);
  for (const { path } of job.sweep ?? [])
    if (to && path[1] === list && path[2] === from) path[2] = to;
  if (list === "pools" && question.pool) question.pool = renamed(question.pool);
  if (list === "flows") mend(question.start_phases, "flows");
  if (list !== "nodes") return;

  for (const node of network.nodes) {
    mend(node, "routes");
    for (const field of ["slowdown", "pause"]) {
      for (const rule of listed(node[field])) rule.watch = renamed(rule.watch);
      const rules = listed(node[field]).filter((rule) => rule.watch);
      if (rules.length < listed(node[field]).length) node[field] = rules.length ? rules : undefined;
    }
  }
  for (const flow of network.flows ?? []) mend(flow, "path");
  for (const pool of network.pools ?? []) mend(pool, "nodes");
  mend(question, "start");
  mend(question.start_phases, "down");
  if (question.node) question.node = renamed(question.node) ?? network.nodes[0].name;
}
