// The editor of the network: a table of nodes, and the details of one of them.

import { html, table, tableRow } from "./dom.js";
import { fieldRow, pointer } from "./fields.js";

const NODES = ["network", "nodes"];
const COLUMNS = [
  ["arrival_rate", "Arrival rate", "0"],
  ["service_rate", "Service rate", "required"],
  ["servers", "Servers", "1"],
  ["capacity", "Capacity", "∞"],
];
const SHAPES = {
  exponential: ["Exponential", {}],
  erlang: ["Erlang", { stages: 3 }],
  hyperexponential: ["Hyperexponential", { scv: 4 }],
  phase_type: [
    "Phase type",
    {
      initial: [1, 0],
      generator: [
        [-2, 1],
        [0, -1],
      ],
    },
  ],
};

export const rulesOf = (node) => [node.slowdown ?? []].flat();

/** Give every mention of a node a new name, or with none, remove it. */
function renameEverywhere(job, from, to) {
  const renamed = (name) => (name === from ? to : name);
  const rekeyed = (map) =>
    Object.fromEntries(
      Object.entries(map)
        .map(([name, value]) => [renamed(name), value])
        .filter(([name]) => name),
    );
  const { question, network } = job;
  for (const node of network.nodes) {
    if (node.routes) node.routes = rekeyed(node.routes);
    for (const rule of rulesOf(node)) rule.watch = renamed(rule.watch);
    const rules = rulesOf(node).filter((rule) => rule.watch);
    if (rules.length < rulesOf(node).length) node.slowdown = rules.length ? rules : undefined;
  }
  if (question.nodes) question.nodes = question.nodes.map(renamed).filter(Boolean);
  if (question.node) question.node = renamed(question.node) ?? network.nodes[0].name;
  if (question.start instanceof Object) question.start = rekeyed(question.start);
  for (const { path } of job.sweep ?? []) {
    if (to && path[0] === "network" && path[2] === from) path[2] = to;
  }
}

/** A name that is empty or taken is not adopted, and gives way when the field is left. */
function nameInput(form, node, at) {
  const rename = ({ target: { value: name }, isComposing }) => {
    if (isComposing || !name || form.names.includes(name)) return;
    renameEverywhere(form.job, node.name, name);
    node.name = name;
    form.onShape();
  };
  return html("input", {
    value: node.name,
    "aria-label": `Name of node ${at + 1}`,
    "data-at": pointer([...NODES, at, "name"]),
    oninput: rename,
    oncompositionend: rename,
    onblur: ({ target }) => (target.value = node.name),
  });
}

function addNode(form) {
  const { nodes } = form.job.network;
  let number = nodes.length + 1;
  while (form.names.includes(`node ${number}`)) number += 1;
  nodes.push({ name: `node ${number}`, service_rate: nodes.at(-1).service_rate });
  return [...NODES, nodes.length - 1, "name"];
}

function removeNode(form, at) {
  const [{ name }] = form.job.network.nodes.splice(at, 1);
  renameEverywhere(form.job, name, undefined);
  form.opened = undefined;
  return [...NODES, "+"];
}

function routes(form, node, path) {
  const entries = Object.entries(node.routes ?? {});
  const taken = new Set(entries.map(([name]) => name));
  const free = form.names.filter((name) => !taken.has(name));
  const rows = entries.map(([name], at) => {
    const choose = (chosen) => {
      node.routes = Object.fromEntries(
        entries.map(([key]) => [key === name ? chosen : key, form.get([...path, key]) ?? 0]),
      );
    };
    const choices = [name, ...free].map((each) => [each, each]);
    const remove = () => (form.set([...path, name], undefined), [...path, "+", "+"]);
    return fieldRow(
      form.select("Route to", [...path, at, "to"], choices, { current: name, choose }),
      form.number("Probability", [...path, name]),
      form.button("Remove", [...path, name, "-"], remove, `Remove the route to ${name}`),
    );
  });
  const add = () => {
    const next = form.names[form.names.indexOf(node.name) + 1];
    const name = free.includes(next) ? next : (free.find((each) => each !== node.name) ?? free[0]);
    const used = Object.values(node.routes ?? {}).reduce((sum, share) => sum + (+share || 0), 0);
    form.set([...path, name], Math.max(+(1 - used).toFixed(9), 0));
    return [...path, name];
  };
  return [rows, free.length > 0 && form.button("+ Route", [...path, "+", "+"], add)];
}

function rules(form, node, path) {
  const isList = Array.isArray(node.slowdown);
  const rows = rulesOf(node).map((rule, at) => {
    const place = isList ? [...path, at] : path;
    const remove = () => (form.set(place, undefined), [...path, "+"]);
    return fieldRow(
      form.node("Slow down while", [...place, "watch"]),
      rule.threshold_fraction == null
        ? form.number("holds at least", [...place, "threshold"])
        : form.number("holds level ×", [...place, "threshold_fraction"]),
      form.number("to the rate", [...place, "service_rate"]),
      form.number("until it falls to", [...place, "resume_threshold"], "any less"),
      form.button("Remove", [...place, "-"], remove, "Remove this slowdown rule"),
    );
  });
  const add = () => {
    const watch = Object.keys(node.routes ?? {})[0] ?? form.names.at(-1);
    const rule = { watch, threshold: 20, service_rate: (+node.service_rate || 1) / 2 };
    node.slowdown = node.slowdown ? [...rulesOf(node), rule] : rule;
    return [...path, "+"];
  };
  return [rows, form.button("+ Slowdown rule", [...path, "+"], add)];
}

function traffic(form, node, path) {
  const [arrivals, service] = [
    [...path, "arrivals"],
    [...path, "service"],
  ];
  const shape = node.service?.kind ?? "exponential";
  const chooseArrivals = (kind) => {
    const mean = +node.arrival_rate || 1;
    const bursts = {
      kind,
      rates: [0, 2 * mean],
      switch_rates: [
        [0, mean / 10],
        [mean / 10, 0],
      ],
    };
    node.arrivals = kind === "mmpp" ? bursts : undefined;
    node.arrival_rate = undefined;
  };
  const chooseShape = (kind) => (node.service = { kind, ...structuredClone(SHAPES[kind][1]) });
  const kinds = [
    ["poisson", "Poisson"],
    ["mmpp", "Bursty (MMPP)"],
  ];
  const shapes = Object.entries(SHAPES).map(([kind, [text]]) => [kind, text]);
  return fieldRow(
    form.select("Arrivals", arrivals, kinds, {
      current: node.arrivals?.kind,
      choose: chooseArrivals,
    }),
    node.arrivals && [
      form.json("Rate in each phase", [...arrivals, "rates"]),
      form.json("Switch rates", [...arrivals, "switch_rates"]),
    ],
    form.select("Service times", service, shapes, { current: shape, choose: chooseShape }),
    shape === "erlang" && form.number("Stages", [...service, "stages"]),
    shape === "hyperexponential" && form.number("Variance / mean²", [...service, "scv"]),
    shape === "phase_type" && [
      form.json("Initial law", [...service, "initial"]),
      form.json("Generator", [...service, "generator"]),
    ],
  );
}

function details(form, at) {
  const path = [...NODES, at];
  const node = form.get(path);
  const [routeRows, addRoute] = routes(form, node, [...path, "routes"]);
  const [ruleRows, addRule] = rules(form, node, [...path, "slowdown"]);
  const isLast = form.names.length === 1;
  return html(
    "div",
    { class: "panel", role: "group", "aria-label": `Details of ${node.name}` },
    html("h3", {}, node.name),
    traffic(form, node, path),
    routeRows,
    ruleRows,
    html(
      "div",
      { class: "row" },
      addRoute,
      addRule,
      html("span", { class: "grow" }),
      !isLast && form.button("Remove this node", [...path, "-"], () => removeNode(form, at)),
    ),
  );
}

/** Open a node's details, or close them if they are open; the path of the control to focus. */
export function toggleDetails(form, at) {
  form.opened = form.opened === at ? undefined : at;
  return form.opened === at ? [...NODES, at, "arrivals"] : [...NODES, at];
}

export function nodeEditor(form) {
  const rows = form.job.network.nodes.map((node, at) =>
    tableRow(
      [
        nameInput(form, node, at),
        ...COLUMNS.map(([key, label, usual]) => {
          const disabled = key === "arrival_rate" && Boolean(node.arrivals);
          const about = { "aria-label": `${label} of ${node.name}`, disabled };
          return form.input([...NODES, at, key], {
            ...about,
            placeholder: disabled ? "bursty" : usual,
          });
        }),
        form.button(
          "Routes, rules…",
          [...NODES, at],
          () => toggleDetails(form, at),
          `Routes, rules and traffic of ${node.name}`,
        ),
      ],
      at === form.opened,
    ),
  );
  return [
    table(["Node", ...COLUMNS.map(([, label]) => label), ""], rows, "plain"),
    form.opened !== undefined && details(form, form.opened),
    html(
      "div",
      { class: "row" },
      form.button("+ Node", [...NODES, "+"], () => addNode(form)),
    ),
  ];
}
