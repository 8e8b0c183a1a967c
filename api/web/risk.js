// Grades of risk, from 0 to 3 and then "over", with the legend that says what they mean.

import { html, row } from "./dom.js";
import { answer, percent, quantity, short } from "./format.js";

export const isOverloaded = ({ load, stable }) => load >= 1 || stable === false;

/** A result as a number to compare: its logarithm, or null if it is not known. */
export function log10Of(result) {
  if (result?.outcome === "zero" || result?.estimate === 0) return -Infinity;
  return result?.outcome === "infinite" ? Infinity : (result?.log10_estimate ?? null);
}

/** `limits` are the upper ends of the first three grades. */
const scale = (name, valueOf, textOf, limits, showLimit) => ({
  name,
  valueOf,
  textOf,
  grade(each) {
    if (isOverloaded(each)) return "over";
    const value = valueOf(each);
    return value == null ? "unknown" : limits.filter((limit) => value > limit).length;
  },
  texts: [...limits.map((limit) => `≤ ${showLimit(limit)}`), `> ${showLimit(limits.at(-1))}`],
});

export const byLoad = scale(
  "load",
  ({ load }) => load,
  ({ load }) => percent(load),
  [0.5, 0.7, 0.85],
  percent,
);

const byFigure = (name, field, limits, showLimit) =>
  scale(
    name,
    (each) => log10Of(each[field]),
    (each) => each[field] && answer(each[field], 3),
    limits,
    showLimit,
  );

/** The scales that a report's rows can be graded on; the most telling first. */
export function scalesFor(rows, atMost) {
  const target = Math.log10(atMost);
  const largest = rows
    .map(({ needed }) => needed)
    .filter((each) => each?.estimate > 0)
    .sort((a, b) => b.estimate - a.estimate)[0];
  const halvings = [8, 4, 2].map((part) => Math.log10(largest?.estimate / part));
  return [
    rows.some(({ loss }) => loss) &&
      byFigure("loss", "loss", [target, (2 * target) / 3, target / 3], (y) =>
        short(+(10 ** y).toPrecision(3)),
      ),
    largest &&
      byFigure("needed buffer", "needed", halvings, (y) => quantity(10 ** y, largest.unit)),
    byLoad,
  ].filter(Boolean);
}

/** How a `Picture` draws the node of a row. */
export function lookOf(each, graded, title) {
  const grade = graded.grade(each);
  const value = Math.max(graded.valueOf(each) ?? -Infinity, -1e6);
  const rank = grade === "over" ? 1e6 + each.load : value;
  const text =
    grade === "over" && graded !== byLoad
      ? `load ${percent(each.load)}`
      : grade === "unknown"
        ? null
        : graded.textOf(each);
  return { load: each.load, style: `risk-${grade}`, rank, text, title };
}

export function legend({ texts }, rows) {
  const entries = [
    ...texts.entries(),
    ...(rows.some(isOverloaded) ? [["over", "overloaded"]] : []),
  ];
  return row(entries.map(([grade, text]) => html("span", { class: `swatch risk-${grade}` }, text)));
}
