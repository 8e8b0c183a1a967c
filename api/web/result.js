// A job document as the answer card shows it: running, finished or failed.

import { causes, sensitivities } from "./causes.js";
import { html, notice, table, tableRow } from "./dom.js";
import { answer, count, figure, percent, quantity, short, span } from "./format.js";
import { axisName } from "./options.js";
import { SOUGHT, convergence, plots, titleOf, valueText } from "./plots.js";
import { reportHeadline } from "./report.js";

const MOST_NAMES = 3;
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

function listing(names, joint) {
  const more = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join(joint) + (more > 0 ? ` and ${more} more` : "");
}

/** A job in a list may come without its question. */
export function subject({ job: { question, sweep }, result }) {
  const answered = result && {
    kind: (result.points?.find((p) => p.result)?.result ?? result).kind,
  };
  const { kind, node, pool, nodes, flows } = question ?? answered ?? { kind: "" };
  const places = [
    (node ?? pool) && `for ${node ?? pool}`,
    Array.isArray(flows) && `for ${listing(flows, ", ")}`,
    nodes && `at ${listing(nodes, " + ")}`,
  ];
  const place = kind === "report" ? null : places.find(Boolean);
  return `${sweep || result?.points ? "Sweep: " : ""}${titleOf(kind)} ${place ?? ""}`.trim();
}

export function headline({ result, progress }) {
  if (result?.points) return `${count(result.points.length)} points`;
  if (result) return result.kind === "report" ? reportHeadline(result) : answer(result);
  const parts = progress?.stage === "sweeping" ? "points" : "figures";
  if (progress?.points_total) return `${progress.points_done} of ${progress.points_total} ${parts}`;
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
    ["Relative error", figures.relative_error && percent(figures.relative_error)],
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

function ratioText(ratio) {
  if (!ratio) return "";
  const ends = ratio.low === ratio.high ? "" : ` (${short(ratio.low)} to ${short(ratio.high)})`;
  return figure(ratio.estimate, ratio.log10_estimate, 3) + ends;
}

function pointTable(result) {
  const rows =
    result.points?.map((point) => [
      ...point.values.map((_, axis) => valueText(point, axis)),
      ...(point.result ? cells(point.result) : ["failed", "", "", point.error.detail]),
      ratioText(point.ratio),
    ]) ??
    result.curve?.map(({ value, result: each }) => [
      quantity(value, result.unit, null, 7),
      ...cells(each),
    ]);
  if (!rows?.length) return null;
  const varied = result.axes?.map(axisName) ?? [SOUGHT[result.kind]];
  const ratio = result.points ? ["over the first"] : [];
  const cut =
    rows.length > MOST_ROWS ? `; the first ${MOST_ROWS} are here, and all are in the CSV` : "";
  return html(
    "details",
    { open: result.points?.some(({ error }) => error) },
    html("summary", {}, `${count(rows.length)} points as a table${cut}`),
    table(
      [...varied, "estimate", "interval", "method", "remark", ...ratio],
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
    sensitivities(result),
    causes(result, job),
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

/** What stands above the map of a report, and what stands below it. */
export function resultView(document, trail) {
  const title = html("p", { class: "muted" }, subject(document));
  if (document.error) return [[title, notice("bad", document.error.detail)], []];
  return [
    html("div", {}, title, html("p", { id: "headline" }, headline(document))),
    document.result ? finished(document, trail) : running(document, trail),
  ];
}
