// The charts that a result has data for.

import { chart } from "./chart.js";
import { showJson } from "./fields.js";
import { answer, quantity, short } from "./format.js";
import { axisName } from "./options.js";
import { KINDS } from "./question.js";

const MOST_SERIES = 6;
export const SOUGHT = {
  size_buffer: "buffer size",
  max_load: "load factor",
  tune_threshold: "threshold",
  size_servers: "servers",
  delay_quantile: "time",
};

export const titleOf = (kind) => KINDS[kind]?.title ?? kind;

const logPoint = (x, result) => ({
  x,
  y: result.log10_estimate,
  low: result.interval?.log10_low,
  high: result.interval?.log10_high,
});

const dot = (x, result, label) => ({
  ...logPoint(x, result),
  doubtful: !result.reliable,
  text: `${label}: ${answer(result)}`,
});

/** `trail` holds the progress that this page has seen. */
export function convergence(trail) {
  const points = trail.map((progress) => logPoint(progress.runs, progress));
  const title = "The estimate and its interval, as the runs add up";
  return points.length > 1 && chart({ title, xLabel: "runs", log: true, series: [{ points }] });
}

function curves({ kind, curve, estimate, unit }, { at_most: target }) {
  const xLabel = SOUGHT[kind];
  const at = (value) => quantity(value, unit);
  const mark = estimate == null ? null : { value: estimate, text: `${xLabel} ${at(estimate)}` };
  const costs = curve.map(({ value, cost }) => ({
    x: value,
    y: cost,
    text: `${value}: ${short(cost)}`,
  }));
  return [
    chart({ title: `Cost against ${xLabel}`, xLabel, mark, series: [{ points: costs }] }),
    chart({
      title: `${titleOf(curve[0].result.kind)} against ${xLabel}`,
      xLabel,
      unit,
      mark,
      log: true,
      level: target && { value: Math.log10(target), text: `target ${short(target)}` },
      series: [{ points: curve.map(({ value, result }) => dot(value, result, at(value))) }],
    }),
  ];
}

/** The value of a sweep's point on one axis, by its label if it has one. */
export const valueText = (point, axis) => point.labels?.[axis] ?? showJson(point.values[axis]);

/** The axis with the most values runs across; each combination of the others is a line. */
function sweep({ axes, points }) {
  const answered = points.filter(({ result }) => result);
  if (!answered.length) return null;
  const values = axes.map((_, axis) => [...new Set(points.map((p) => valueText(p, axis)))]);
  const across = values.reduce(
    (best, each, axis) => (each.length > values[best].length ? axis : best),
    0,
  );
  const isNumeric = points.every(
    (p) => typeof (p.labels?.[across] ?? p.values[across]) === "number",
  );
  const lines = Map.groupBy(answered, (point) =>
    axes
      .map((path, axis) => `${axisName(path)} ${valueText(point, axis)}`)
      .filter((_, axis) => axis !== across)
      .join(", "),
  );
  const series = [...lines].slice(0, MOST_SERIES).map(([name, line]) => ({
    name,
    points: line.map((point) => {
      const text = valueText(point, across);
      return dot(
        isNumeric ? point.values[across] : values[across].indexOf(text),
        point.result,
        text,
      );
    }),
  }));
  const xLabel = axisName(axes[across]);
  const cut = lines.size > MOST_SERIES ? ` (the first ${MOST_SERIES} of ${lines.size} lines)` : "";
  const { kind, unit } = answered[0].result;
  const title = `${titleOf(kind)}${unit ? ` (${unit})` : ""} against ${xLabel}${cut}`;
  const names = isNumeric ? null : values[across].map((text) => text.slice(0, 16));
  return chart({ title, xLabel, series, names, log: true });
}

/** The queues that grow highest. */
function tallest(series) {
  const peak = ({ points }) => Math.max(...points.map(({ y }) => y));
  return series.toSorted((a, b) => peak(b) - peak(a)).slice(0, MOST_SERIES);
}

function likeliestPath(path) {
  const isTimed = path.every(({ duration }) => duration != null);
  const times = [0];
  for (const { duration } of path) times.push(times.at(-1) + (isTimed ? duration : 1));
  const corners = [path[0].start, ...path.map(({ end }) => end)].map(
    (at) => new Map(Object.entries(at)),
  );
  const series = [...new Set(corners.flatMap((corner) => [...corner.keys()]))].map((name) => ({
    name,
    points: corners.map((corner, at) => ({ x: times[at], y: corner.get(name) ?? 0 })),
  }));
  const title = "The most likely way to overflow: lengths / level";
  return chart({ title, xLabel: isTimed ? "time / level" : "piece", series: tallest(series) });
}

function typicalPath({ levels, lengths }) {
  const series = Object.entries(lengths).map(([name, means]) => ({
    name,
    points: means.map((y, at) => ({ x: levels[at], y })),
  }));
  const title = "The typical way to overflow: mean lengths";
  return chart({ title, xLabel: "level reached", series: tallest(series) });
}

/** The probability at every time, backlog or level that the runs cover. */
function distribution({ kind, distribution: levels, units, log10_estimate: log10 }, question) {
  const isBacklog = question.backlog != null;
  const [title, xLabel, unit] =
    kind === "delay"
      ? ["Probability of a longer delay", question.part === "wait" ? "wait" : "delay", "s"]
      : ["Share of time at or above", isBacklog ? "backlog" : "jobs", isBacklog && "B"];
  const points = levels.map(({ value, estimate, low, high }) => ({
    x: value,
    y: Math.log10(estimate),
    // An interval that reaches 0 is drawn down to a hundredth of the estimate.
    low: Math.log10(Math.max(low, estimate / 100)),
    high: Math.log10(high),
  }));
  const level = log10 == null ? null : { value: log10, text: "as asked" };
  return chart({
    title,
    xLabel,
    unit: (units && unit) || null,
    level,
    log: true,
    series: [{ points }],
  });
}

export function plots(result, question) {
  return [
    result.distribution?.length > 1 && distribution(result, question),
    result.curve?.length > 0 && curves(result, question),
    result.points && sweep(result),
    result.path?.length > 0 && likeliestPath(result.path),
    result.typical_path && typicalPath(result.typical_path),
  ];
}
