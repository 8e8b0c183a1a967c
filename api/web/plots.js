// The charts that a result has data for.

import { chart } from "./chart.js";
import { showJson } from "./fields.js";
import { answer, short } from "./format.js";
import { KINDS, axisName } from "./question.js";

const MOST_SERIES = 6;
export const SOUGHT = {
  size_buffer: "buffer size",
  max_load: "load factor",
  tune_threshold: "threshold",
};

export const titleOf = (kind) => KINDS[kind]?.[1] ?? kind;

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

function curves({ kind, curve, estimate }, { at_most: target }) {
  const xLabel = SOUGHT[kind];
  const mark = estimate == null ? null : { value: estimate, text: `${xLabel} ${short(estimate)}` };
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
      mark,
      log: true,
      level: target && { value: Math.log10(target), text: `target ${short(target)}` },
      series: [{ points: curve.map(({ value, result }) => dot(value, result, short(value))) }],
    }),
  ];
}

/** The axis with the most values runs across; each combination of the others is a line. */
function sweep({ axes, points }) {
  const answered = points.filter(({ result }) => result);
  if (!answered.length) return null;
  const values = axes.map((_, axis) => [...new Set(points.map((p) => showJson(p.values[axis])))]);
  const across = values.reduce(
    (best, each, axis) => (each.length > values[best].length ? axis : best),
    0,
  );
  const isNumeric = points.every((point) => typeof point.values[across] === "number");
  const lines = Map.groupBy(answered, (point) =>
    axes
      .map((path, axis) => `${axisName(path)} ${showJson(point.values[axis])}`)
      .filter((_, axis) => axis !== across)
      .join(", "),
  );
  const series = [...lines].slice(0, MOST_SERIES).map(([name, line]) => ({
    name,
    points: line.map(({ values: { [across]: value }, result }) =>
      dot(isNumeric ? value : values[across].indexOf(showJson(value)), result, showJson(value)),
    ),
  }));
  const xLabel = axisName(axes[across]);
  const cut = lines.size > MOST_SERIES ? ` (the first ${MOST_SERIES} of ${lines.size} lines)` : "";
  const title = `${titleOf(answered[0].result.kind)} against ${xLabel}${cut}`;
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

export function plots(result, question) {
  return [
    result.curve?.length > 0 && curves(result, question),
    result.points && sweep(result),
    result.path?.length > 0 && likeliestPath(result.path),
    result.typical_path && typicalPath(result.typical_path),
  ];
}
