// The editor of how a question is answered: the method, the accuracy and sweeps.

import { html, row } from "./dom.js";
import { fieldRow, plainly, readList, scaled, showJson } from "./fields.js";
import { isLink } from "./network.js";
import { sourceOf } from "./traffic.js";

const DEFAULT_STOP = { relative_error: 0.01, max_seconds: 60 };
const MOST_SWEPT_PARTS = 200;

export function axisName(path) {
  const isNamed = ["nodes", "flows", "pools"].includes(path[1]) && path[0] === "network";
  const fields = path.slice(isNamed ? 3 : Math.min(1, path.length - 1));
  return [...(isNamed ? [path[2]] : []), fields.join(" ").replaceAll("_", " ")].join(" ").trim();
}

const SWEPT = {
  nodes: (node) => [
    ...(isLink(node)
      ? ["bandwidth", "buffer"]
      : ["arrival_rate", "service_rate", "servers", "capacity"]),
    ...(node.slowdown?.threshold === undefined ? [] : [["slowdown", "threshold"]]),
    ...(node.pause?.xoff === undefined ? [] : [["pause", "xoff"]]),
  ],
  flows: (flow) => [...(flow.arrivals ? [] : [sourceOf(flow)]), "count"],
  pools: (pool) => ["capacity" in pool ? "capacity" : "buffer", "alpha"],
};

function sweepablePaths(form) {
  const fields = ["level", "backlog", "exceeds", "horizon", "at_most"];
  const ofParts = Object.entries(SWEPT).flatMap(([list, swept]) =>
    form
      .parts(list)
      .slice(0, MOST_SWEPT_PARTS)
      .flatMap((part) => swept(part).map((tail) => ["network", list, part.name, tail].flat())),
  );
  const ofQuestion = fields
    .filter((field) => field in form.job.question)
    .map((field) => ["question", field]);
  return [...ofQuestion, ["network", "load_factor"], ...ofParts];
}

/** A value may be any JSON, such as a whole law. */
function readValues(text) {
  try {
    return JSON.parse(`[${text}]`);
  } catch {
    return readList(text);
  }
}

function showValues(values) {
  const isPlain = values.every(
    (each) => typeof each === "number" || /^\d[^,;]*[^\d.,;]$/.test(each),
  );
  return values.map(isPlain ? showJson : (each) => JSON.stringify(each)).join(", ");
}

function sweep(form) {
  const paths = sweepablePaths(form);
  const rows = (form.job.sweep ?? []).map((axis, at) => {
    const current = JSON.stringify(axis.path);
    const offered = new Map(
      [...paths, axis.path].map((path) => [JSON.stringify(path), axisName(path)]),
    );
    const choose = (chosen) => (axis.path = JSON.parse(chosen));
    const remove = () => {
      form.set(form.job.sweep.length > 1 ? ["sweep", at] : ["sweep"], undefined);
      return ["sweep"];
    };
    const labels = {
      read: (text) => text.split(",").map((each) => each.trim()),
      show: (all) => all.join(", "),
    };
    return fieldRow(
      form.select("Vary", ["sweep", at, "path"], [...offered], { current, choose }),
      html(
        "label",
        { class: "grow" },
        "over these values",
        form.input(["sweep", at, "values"], { read: readValues, show: showValues }),
      ),
      form.field("with labels", ["sweep", at, "labels"], "none", labels),
      form.button("Remove", ["sweep", at, "-"], remove, "Remove this sweep"),
    );
  });
  const add = () => {
    const now = form.get(paths[0]) || 1;
    const values = [0.25, 0.5, 0.75, 1].map((share) =>
      paths[0][1] === "level" ? Math.ceil(share * now) : scaled(now, share),
    );
    form.job.sweep = [...(form.job.sweep ?? []), { path: paths[0], values }];
    return ["sweep", form.job.sweep.length - 1, "values"];
  };
  return [rows, row(form.button("+ Sweep a value", ["sweep"], add))];
}

export function optionsEditor(form, methods) {
  const { job } = form;
  // A given `stop` replaces the default whole, so the form starts from all of it.
  job.stop ??= { ...DEFAULT_STOP };
  const { name, ...parameters } = job.method instanceof Object ? job.method : { name: job.method };
  const flag = (label, field) =>
    form.check(label, [field], job[field], (on) => form.set([field], on || undefined));
  return [
    fieldRow(
      form.select("Method", ["method"], plainly(methods), { current: name }),
      form.field("Relative error", ["stop", "relative_error"], "no target"),
      form.field("Most seconds", ["stop", "max_seconds"], "no limit"),
      form.field("Most runs", ["stop", "runs"], "no limit"),
      form.field("Confidence", ["confidence"], "0.95"),
      form.field("Seed", ["seed"], "drawn"),
    ),
    fieldRow(
      flag("Show how it typically happens", "explain"),
      flag("Show which rates matter most", "sensitivity"),
    ),
    Object.keys(parameters).length > 0 &&
      html("p", { class: "muted" }, `Method parameters, from the JSON: ${showJson(parameters)}`),
    sweep(form),
  ];
}
