// A job document as the answer card shows it: running, finished or failed.

import { html, notice, table, tableRow } from "./dom.js";
import { showJson } from "./fields.js";
import { answer, count, short, span } from "./format.js";
import { SOUGHT, convergence, plots, titleOf } from "./plots.js";
import { axisName } from "./question.js";

const MOST_ROWS = 500;
const STOPS = {
  relative_error: "the relative error was reached",
  runs: "the runs were made",
  max_seconds: "the time ran out",
  cancelled: "it was cancelled",
  server_limit: "the server's time limit was reached",
};

export const isDone = ({ status }) => status !== "queued" && status !== "running";

/** [tone, text] for a badge. */
export function verdict({ status, result }) {
  if (status !== "succeeded")
    return [{ failed: "bad", cancelled: "warn" }[status] ?? "busy", status];
  if (!result.reliable) return ["warn", "not reliable"];
  return result.target_met ? ["good", "reliable"] : ["warn", "target not met"];
}

export function subject({ question: { kind, node, nodes }, sweep }) {
  const place = node ? ` for ${node}` : nodes ? ` at ${nodes.join(" + ")}` : "";
  return `${sweep ? "Sweep: " : ""}${titleOf(kind)}${place}`;
}

export function headline({ result, progress }) {
  if (result) return result.points ? `${count(result.points.length)} points` : answer(result);
  if (progress?.points_total) return `${progress.points_done} of ${progress.points_total} points`;
  return progress?.log10_estimate == null ? "…" : answer(progress);
}

function facts(pairs) {
  const shown = pairs.filter(([, text]) => text);
  return html(
    "dl",
    {},
    shown.map(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]),
  );
}

function accuracy(figures) {
  const confidence = figures.interval?.confidence;
  return [
    [confidence ? `${+(100 * confidence).toPrecision(12)}% interval` : "Bounds", span(figures)],
    ["Relative error", figures.relative_error && `${short(100 * figures.relative_error)}%`],
  ];
}

const effort = ({ runs, seconds }) => [
  "Effort",
  seconds && `${runs ? `${count(runs)} runs, ` : ""}${short(seconds)} s`,
];

function cells(result) {
  const remark = result.reliable ? "" : result.warnings.map(({ message }) => message).join("; ");
  return [answer(result), span(result), result.method.name, remark];
}

function pointTable(result) {
  const rows =
    result.points?.map(({ values, result: each, error }) => [
      ...values.map(showJson),
      ...(each ? cells(each) : ["failed", "", "", error.detail]),
    ]) ?? result.curve?.map(({ value, result: each }) => [showJson(value), ...cells(each)]);
  if (!rows?.length) return null;
  const varied = result.axes?.map(axisName) ?? [SOUGHT[result.kind]];
  const cut =
    rows.length > MOST_ROWS ? `; the first ${MOST_ROWS} are here, and all are in the CSV` : "";
  return html(
    "details",
    { open: result.points?.some(({ error }) => error) },
    html("summary", {}, `${count(rows.length)} points as a table${cut}`),
    table(
      [...varied, "estimate", "interval", "method", "remark"],
      rows.slice(0, MOST_ROWS).map((row) => tableRow(row)),
    ),
  );
}

function finished({ result, job }, trail) {
  const { achieved, method, stopped_by: stop } = result;
  const last = trail.length && { ...result, runs: result.effort.runs };
  return [
    result.warnings.map(({ message }) => notice("warn", message)),
    facts([
      ...accuracy(result),
      ["Achieved", achieved && `${titleOf(achieved.kind).toLowerCase()} ${answer(achieved)}`],
      ["Method", `${method.name}: ${method.reason}`],
      ["Stopped because", stop !== "solved" && (STOPS[stop] ?? stop)],
      effort(result.effort),
      ["Seed", result.effort.runs && String(result.seed)],
    ]),
    plots(result, job.question),
    last ? convergence([...trail, last]) : null,
    pointTable(result),
  ];
}

function running({ progress }, trail) {
  if (!progress) return html("p", { class: "muted" }, "Waiting for a worker.");
  const tried = !progress.points_total && progress.points_done;
  return [
    html("progress", { value: progress.fraction, "aria-label": "Progress" }),
    facts([
      ["Stage", progress.stage],
      ["Values tried", tried && String(tried)],
      ...accuracy(progress),
      effort(progress),
    ]),
    convergence(trail),
  ];
}

export function resultView(document, trail) {
  const title = html("p", { class: "muted" }, subject(document.job));
  if (document.error) return [title, notice("bad", document.error.detail)];
  return [
    html("div", {}, title, html("p", { id: "headline" }, headline(document))),
    document.result ? finished(document, trail) : running(document, trail),
  ];
}
