// The editor of the question, and of how it is answered.

import { html } from "./dom.js";
import { fieldRow, readNumber, showJson } from "./fields.js";
import { rulesOf } from "./nodes.js";

const CYCLE = ["nodes", "level", "until", "start"];
const TARGET = ["nodes", "measure", "at_most", "search"];

/** For each kind: how it is asked, what its estimate is, and its fields. */
export const KINDS = {
  overflow: ["How likely is overflow in a busy cycle?", "Probability of overflow", CYCLE],
  overflow_within: [
    "How likely is overflow by a given time?",
    "Probability of overflow by the horizon",
    ["nodes", "level", "horizon", "start"],
  ],
  tail: [
    "What share of the time is it this full?",
    "Share of time at or above the level",
    ["nodes", "level"],
  ],
  loss: ["What share of jobs is lost?", "Loss probability", ["nodes", "per"]],
  time_between_overflows: [
    "How long between overflows?",
    "Mean time between overflows",
    ["nodes", "level"],
  ],
  mean_sojourn: ["How long does a job stay?", "Mean sojourn time", []],
  stability: ["How far is it from unstable?", "Largest stable load factor", []],
  decay: ["How fast does the risk fall, and how does it overflow?", "Decay rate", CYCLE],
  size_buffer: ["How large must the buffer be?", "Smallest buffer", TARGET],
  max_load: ["How much load can it carry?", "Largest load factor", TARGET],
  tune_threshold: [
    "Where should the slowdown threshold sit?",
    "Best threshold",
    ["node", ...CYCLE, "overflow_cost", "delay_cost", "search"],
  ],
};
const MEASURES = { loss: ["per"], overflow: ["until", "start"], tail: [] };
const DEFAULT_STOP = { relative_error: 0.01, max_seconds: 60 };

function fieldsOf({ kind, measure }) {
  const fields = KINDS[kind][2];
  if (fields !== TARGET) return fields;
  const needsLevel = kind === "max_load" && measure !== "loss";
  return [...fields, ...(needsLevel ? ["level"] : []), ...MEASURES[measure]];
}

/** Change the kind or the measure. Fields that still apply keep their values. */
function reshape(form, change) {
  const {
    question,
    network: { nodes },
  } = form.job;
  const known = {
    nodes: [nodes.at(-1).name],
    node: (nodes.find((node) => rulesOf(node).length) ?? nodes[0]).name,
    level: 50,
    horizon: 1000,
    measure: "loss",
    at_most: 1e-9,
    overflow_cost: 100,
    delay_cost: 1,
    ...question,
    ...change,
  };
  if (change.kind) known.search = undefined;
  const kept = ["kind", ...fieldsOf(known)].map((field) => [field, known[field]]);
  form.job.question = Object.fromEntries(kept.filter(([, value]) => value !== undefined));
}

function targets(form, path) {
  const boxes = form.names.map((name, at) => {
    const toggle = (on) =>
      form.set(
        path,
        form.names.filter((each) => (each === name ? on : form.get(path).includes(each))),
      );
    return form.check(name, at ? [...path, "+", at] : path, form.get(path).includes(name), toggle);
  });
  return html(
    "fieldset",
    {},
    html("legend", {}, "At these nodes, added up"),
    html("div", { class: "row" }, boxes),
  );
}

function start(form, path) {
  const given = form.get(path);
  const current = given instanceof Object ? "lengths" : given;
  const choices = [
    [undefined, "empty"],
    ["stationary", "stationary"],
    ["lengths", "these lengths"],
  ];
  const choose = (choice) => form.set(path, choice === "lengths" ? {} : choice);
  return [
    form.select("Starting from", path, choices, { current, choose }),
    current === "lengths" && form.names.map((name) => form.number(name, [...path, name], "0")),
  ];
}

const CONTROLS = {
  node: (form, path) => form.node("Threshold of", path),
  level: (form, path) => form.number("Level", path),
  horizon: (form, path) => form.number("By time", path),
  at_most: (form, path) => form.number("At most", path),
  overflow_cost: (form, path) => form.number("Overflow cost α", path),
  delay_cost: (form, path) => form.number("Delay cost β", path),
  measure: (form, path) =>
    form.select(
      "Measure",
      path,
      Object.keys(MEASURES).map((m) => [m, m]),
      { choose: (measure) => reshape(form, { measure }) },
    ),
  until: (form, path) =>
    form.select("Before", path, [
      ["network_empty", "the network empties"],
      ["nodes_empty", "these nodes empty"],
    ]),
  per: (form, path) =>
    form.select("Counted per", path, [
      ["visit", "visit to the node"],
      ["job", "job in the network"],
    ]),
  search: (form, path) => [
    form.number("Search from", [...path, "min"], "any"),
    form.number("up to", [...path, "max"], "any"),
  ],
  start,
};

export function questionEditor(form) {
  const fields = fieldsOf(form.job.question);
  const kinds = Object.entries(KINDS).map(([kind, [asked]]) => [kind, asked]);
  const choose = (kind) => reshape(form, { kind });
  return [
    fieldRow(
      form.select("Ask", ["question", "kind"], kinds, { choose }),
      fields.includes("nodes") && targets(form, ["question", "nodes"]),
    ),
    fieldRow(fields.map((field) => CONTROLS[field]?.(form, ["question", field]))),
  ];
}

export const axisName = (path) =>
  path
    .slice(path[1] === "nodes" ? 2 : Math.min(1, path.length - 1))
    .join(" ")
    .replaceAll("_", " ");

function sweepablePaths({ question, network }) {
  const numbers = ["level", "horizon", "at_most"].filter((field) => field in question);
  const ofNodes = network.nodes.flatMap((node) =>
    [
      ...["arrival_rate", "service_rate", "servers", "capacity"].map((field) => [field]),
      ...(node.slowdown?.threshold === undefined ? [] : [["slowdown", "threshold"]]),
    ].map((tail) => ["network", "nodes", node.name, ...tail]),
  );
  return [...numbers.map((field) => ["question", field]), ["network", "load_factor"], ...ofNodes];
}

function readValues(text) {
  try {
    return JSON.parse(`[${text}]`);
  } catch {
    return text
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map(readNumber);
  }
}

function sweep(form) {
  const paths = sweepablePaths(form.job);
  const rows = (form.job.sweep ?? []).map((axis, at) => {
    const current = JSON.stringify(axis.path);
    const offered = new Map(
      [...paths, axis.path].map((path) => [JSON.stringify(path), axisName(path)]),
    );
    const choose = (chosen) => (axis.path = JSON.parse(chosen));
    const show = (values) => values.map((value) => JSON.stringify(value)).join(", ");
    const remove = () => {
      form.set(form.job.sweep.length > 1 ? ["sweep", at] : ["sweep"], undefined);
      return ["sweep"];
    };
    return fieldRow(
      form.select("Vary", ["sweep", at, "path"], [...offered], { current, choose }),
      html(
        "label",
        { class: "grow" },
        "over these values",
        form.input(["sweep", at, "values"], { read: readValues, show }),
      ),
      form.button("Remove", ["sweep", at, "-"], remove, "Remove this sweep"),
    );
  });
  const add = () => {
    const now = +form.get(paths[0]) || 1;
    const values = [0.25, 0.5, 0.75, 1].map((share) =>
      now > 1 ? Math.ceil(share * now) : share * now,
    );
    form.job.sweep = [...(form.job.sweep ?? []), { path: paths[0], values }];
    return ["sweep", form.job.sweep.length - 1, "values"];
  };
  return [rows, html("div", { class: "row" }, form.button("+ Sweep a value", ["sweep"], add))];
}

export function optionsEditor(form, methods) {
  const { job } = form;
  // A given `stop` replaces the default whole, so the form starts from all of it.
  job.stop ??= { ...DEFAULT_STOP };
  const { name, ...parameters } = job.method instanceof Object ? job.method : { name: job.method };
  const explain = (on) => form.set(["explain"], on || undefined);
  return [
    fieldRow(
      form.select(
        "Method",
        ["method"],
        methods.map((each) => [each, each]),
        { current: name },
      ),
      form.number("Relative error", ["stop", "relative_error"], "no target"),
      form.number("Most seconds", ["stop", "max_seconds"], "no limit"),
      form.number("Most runs", ["stop", "runs"], "no limit"),
      form.number("Confidence", ["confidence"], "0.95"),
      form.number("Seed", ["seed"], "drawn"),
      form.number("Load factor", ["network", "load_factor"], "1"),
      form.check("Show the typical way to overflow", ["explain"], job.explain, explain),
    ),
    Object.keys(parameters).length > 0 &&
      html("p", { class: "muted" }, `Method parameters, from the JSON: ${showJson(parameters)}`),
    sweep(form),
  ];
}
