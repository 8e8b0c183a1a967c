// The editor of the question.

import { choice, oneName, someNames, value, values } from "./controls.js";
import { fieldRow, plainly } from "./fields.js";
import { listed } from "./names.js";
import { isLink } from "./network.js";

const START = ["start", "start_phases"];
const SEARCH = ["at_most", "search"];

// What a question is about: `scopes` are the choices, and the first is the default.
const MEASURES = {
  loss: { scopes: ["nodes", "flows"], fields: ["per", "cause"] },
  tail: { scopes: ["nodes"], fields: ["level", "backlog"] },
  overflow: { scopes: ["nodes"], fields: ["level", "until", ...START] },
  delay: { scopes: ["flows", "one", "all"], fields: ["exceeds", "part"] },
};
const SCOPES = { nodes: "nodes", one: "one node", flows: "flows", all: "all jobs" };

const kind = (asked, title, scopes, fields, more) => ({ asked, title, scopes, fields, ...more });
const measured = (asked, title, { scopes, fields }) => kind(asked, title, scopes, fields);

/** How each kind is asked, and what its estimate is. A search adds the fields of its measure. */
export const KINDS = {
  report: kind("Where is the whole network at risk?", "Report", [], ["at_most", "rows"]),
  loss: measured("What share is lost?", "Loss probability", MEASURES.loss),
  delay: measured("What share is late?", "Probability of a longer delay", MEASURES.delay),
  delay_quantile: kind("Which delay is seldom exceeded?", "Delay quantile", MEASURES.delay.scopes, [
    "part",
    ...SEARCH,
  ]),
  tail: measured(
    "What share of the time is it this full?",
    "Share of time at or above the level",
    MEASURES.tail,
  ),
  paused: kind("What share of the time is it paused?", "Share of time paused", ["one"], []),
  size_buffer: kind(
    "How large must the buffer be?",
    "Smallest buffer",
    ["nodes"],
    [...SEARCH, "pool"],
    {
      measures: ["loss", "tail", "overflow"],
      sought: ["level", "backlog"],
    },
  ),
  size_servers: kind("How many servers does it need?", "Fewest servers", ["one"], SEARCH, {
    measures: ["delay", "loss", "tail", "overflow"],
  }),
  max_load: kind("How much load can it carry?", "Largest load factor", null, SEARCH, {
    measures: Object.keys(MEASURES),
  }),
  overflow_within: kind(
    "How likely is overflow by a given time?",
    "Probability of overflow by the horizon",
    ["nodes"],
    ["level", "horizon", ...START],
  ),
  time_to_overflow: kind(
    "How long until it overflows?",
    "Mean time to overflow",
    ["nodes"],
    ["level", ...START],
  ),
  time_between_overflows: kind(
    "How long between overflows?",
    "Mean time between overflows",
    ["nodes"],
    ["level"],
  ),
  overflow: measured(
    "How likely is overflow in a busy cycle?",
    "Probability of overflow",
    MEASURES.overflow,
  ),
  decay: kind(
    "How fast does the risk fall, and how does it overflow?",
    "Decay rate",
    ["nodes"],
    ["level", "until", "start"],
  ),
  mean_sojourn: kind("How long does a job stay?", "Mean sojourn time", [], []),
  stability: kind("How far is it from unstable?", "Largest stable load factor", [], []),
  tune_threshold: kind(
    "Where should the slowdown threshold sit?",
    "Best threshold",
    ["nodes"],
    ["node", "level", "until", "start", "overflow_cost", "delay_cost", "search"],
  ),
};

/** The scopes that the network allows, the one in force, and the other fields. */
function shapeOf(form, question) {
  const { fields, measures, sought = [], ...own } = KINDS[question.kind];
  const measure = measures && MEASURES[question.measure];
  const scopes = (own.scopes ?? measure.scopes).filter(
    (each) => each !== "flows" || form.names("flows").length,
  );
  const given = question.flows ? ["flows"] : question.nodes ? ["nodes", "one"] : ["all"];
  const scope = scopes.find((each) => given.includes(each)) ?? scopes[0];
  const added = measure
    ? ["measure", ...measure.fields.filter((field) => !sought.includes(field))]
    : [];
  const unused = {
    level: "backlog" in question && [...fields, ...added].includes("backlog"),
    per: scope === "flows",
    pool: question.measure !== "loss" || !form.names("pools").length,
    start_phases: typeof question.start === "string",
  };
  return { scopes, scope, fields: [...added, ...fields].filter((field) => !unused[field]) };
}

/** Change the kind, the measure or the scope. Fields that still apply keep their values. */
function reshape(form, change) {
  const nodes = form.parts("nodes");
  const asked = { ...form.job.question, ...change };
  const servers = nodes.filter((node) => !isLink(node));
  const fitting = asked.kind === "size_servers" && servers.length ? servers : nodes;
  const last = fitting.find(({ name }) => name === asked.nodes?.[0]) ?? fitting.at(-1);
  const { measures } = KINDS[asked.kind];
  if (measures && !(measures.includes(asked.measure) && !change.kind)) asked.measure = measures[0];
  if (change.kind) {
    Object.assign(asked, {
      search: undefined,
      flows: Array.isArray(asked.flows) ? asked.flows : undefined,
    });
    if (!asked.flows && !asked.nodes && form.names("flows").length)
      asked.flows = form.names("flows").slice(0, 1);
  }
  if (!isLink(last)) delete asked.backlog;
  else if (!asked.level) asked.backlog ??= form.pick("100 kB", 100_000);
  const { scope, fields } = shapeOf(form, asked);
  const usual = {
    node: (nodes.find((node) => listed(node.slowdown).length) ?? nodes[0]).name,
    level: 50,
    horizon: form.pick("1 h", 1000),
    exceeds: form.pick("1 ms", 50),
    at_most: 1e-9,
    overflow_cost: 100,
    delay_cost: 1,
  };
  const places = {
    nodes: { nodes: asked.nodes ?? [last.name] },
    one: { nodes: [last.name] },
    flows: { flows: asked.flows ?? form.names("flows").slice(0, 1) },
  };
  const kept = fields
    .map((field) => [field, asked[field] ?? usual[field]])
    .filter(([, each]) => each !== undefined);
  form.job.question = { kind: asked.kind, ...places[scope], ...Object.fromEntries(kept) };
}

/** A menu of what a field holds: nothing, one of `words`, or an object or list with `inner`. */
function holder(form, label, path, words, { text, start, inner }) {
  const given = form.get(path);
  const current = given instanceof Object ? "own" : given;
  const choose = (chosen) => form.set(path, chosen === "own" ? start : chosen);
  return [
    form.select(label, [...path, "+", "+"], [...words, ["own", text]], { current, choose }),
    current === "own" && inner(form, path),
  ];
}

function startPhases(form, path) {
  const phased = form
    .parts("flows")
    .filter(({ arrivals }) => ["on_off", "mmpp", "map"].includes(arrivals?.kind));
  const canFail = form.parts("nodes").some((node) => node.breakdown);
  const inner = () => [
    form.get([...path, "down"]) && someNames("Down at the start")(form, [...path, "down"]),
    phased.map(({ name }) =>
      values(`Copies of ${name} in each phase`, "drawn")(form, [...path, "flows", name]),
    ),
  ];
  const own = { text: "these", start: canFail ? { down: [] } : {}, inner };
  return (
    (canFail || phased.length > 0) &&
    holder(form, "Phases at the start", path, [[undefined, "drawn"]], own)
  );
}

/** Jobs or backlog, where the question can count either. */
function counted(form, path) {
  const { question } = form.job;
  const current = path.at(-1);
  const choose = (field) => {
    delete question[current];
    question[field] = field === "level" ? 50 : form.pick("100 kB", 100_000);
  };
  const isOpen = (question.measure ?? question.kind) === "tail" && form.parts("nodes").some(isLink);
  const choices = [
    ["level", "packets"],
    ["backlog", "backlog"],
  ];
  return [
    isOpen && form.select("Counting", ["question", "counting"], choices, { current, choose }),
    current === "level"
      ? value("Level")(form, path)
      : value("Backlog", { dimension: "size", empty: null })(form, path),
  ];
}

const CONTROLS = {
  node: oneName("Threshold of"),
  level: counted,
  backlog: (form, path) => "backlog" in form.job.question && counted(form, path),
  horizon: value("By time", { dimension: "time" }),
  exceeds: value("Later than", { dimension: "time" }),
  at_most: value("At most"),
  overflow_cost: value("Overflow cost α"),
  delay_cost: value("Delay cost β"),
  until: choice("Before", {
    network_empty: "the network empties",
    nodes_empty: "these nodes empty",
  }),
  per: choice("Counted per", { visit: "visit to the node", job: "job in the network" }),
  cause: choice("Lost by", { full: "finding it full", abandoned: "giving up", any: "either" }),
  part: choice("Counting", { total: "the whole time", wait: "only the wait" }),
  measure: (form, path) =>
    form.select("Measure", path, plainly(KINDS[form.job.question.kind].measures), {
      choose: (measure) => reshape(form, { measure }),
    }),
  pool: (form, path) =>
    form.select("Size", path, [[undefined, "the node's own"], ...plainly(form.names("pools"))]),
  search: (form, path) => [
    form.field("Search from", [...path, "min"], "any"),
    form.field("up to", [...path, "max"], "any"),
  ],
  start(form, path) {
    const words = [
      [undefined, "empty"],
      ["steady_state", "a typical moment"],
      ["stationary", "a typical busy period"],
    ];
    const inner = () => form.names().map((name) => form.field(name, [...path, name], "0"));
    return holder(form, "Starting from", path, words, { text: "these lengths", start: {}, inner });
  },
  start_phases: startPhases,
  rows(form) {
    const some = (list) => ({ text: "some", start: [], inner: someNames(`These ${list}`, list) });
    return [
      holder(form, "Nodes", ["question", "nodes"], [[undefined, "all"]], some("nodes")),
      form.names("flows").length > 0 &&
        holder(
          form,
          "Flows",
          ["question", "flows"],
          [
            [undefined, "none"],
            ["all", "all"],
          ],
          some("flows"),
        ),
    ];
  },
};

const PLACES = {
  nodes: (form) => someNames("At these nodes, added up")(form, ["question", "nodes"]),
  one: (form) => oneName("At")(form, ["question", "nodes", 0]),
  flows: (form) => someNames("Of these flows", "flows")(form, ["question", "flows"]),
};

export function questionEditor(form) {
  const { scopes, scope, fields } = shapeOf(form, form.job.question);
  const kinds = Object.entries(KINDS).map(([name, { asked }]) => [name, asked]);
  const about = (chosen) =>
    reshape(form, {
      nodes: chosen === "nodes" || chosen === "one" ? form.names().slice(-1) : undefined,
      flows: chosen === "flows" ? form.names("flows").slice(0, 1) : undefined,
    });
  const choices = scopes.map((each) => [each, SCOPES[each]]);
  return [
    fieldRow(
      form.select("Ask", ["question", "kind"], kinds, {
        choose: (chosen) => reshape(form, { kind: chosen }),
      }),
      scopes.length > 1 &&
        form.select("About", ["question", "about"], choices, { current: scope, choose: about }),
      PLACES[scope]?.(form),
    ),
    fieldRow(fields.map((field) => CONTROLS[field](form, ["question", field]))),
  ];
}
