// A line chart with bands. On a `log` chart every y is a base-10 logarithm.

import { html, svg } from "./dom.js";
import { figure, multiple } from "./format.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [270, 66, 18, 12, 42];
// On a phone a chart is drawn narrower; scaling it down would shrink its text.
const WIDTH = Math.max(Math.min(600, document.documentElement.clientWidth - 60), 280);
const COLOURS = 6;
const MOST_DOTS = 60;

function roundTicks(low, high, smallestStep = 0, most = 6) {
  const rough = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((each) => each * unit >= rough), smallestStep);
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, at) => (first + at) * step,
  );
}

/** [position, text] pairs: powers of ten, or round values where less than two decades show. */
function logTicks(low, high) {
  if (high - low > 2) return roundTicks(low, high, 1).map((power) => [power, `1e${power}`]);
  const base = Math.floor(low);
  const values =
    high - low > 0.9
      ? [1, 2, 5, 10, 20, 50, 100, 200, 500]
      : roundTicks(10 ** (low - base), 10 ** (high - base));
  return values
    .map((value) => base + Math.log10(value))
    .filter((y) => low <= y && y <= high)
    .map((y) => [y, figure(Math.abs(y) < 300 ? 10 ** y : null, y, 6)]);
}

function extent(values, padding) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const room =
    high - low > 1e-5 * Math.abs(high) ? padding * (high - low) : 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

/**
 * `series` is [{name, points: [{x, y, low, high, doubtful, text}]}]; `level` and `mark` are
 * {value, text}, a horizontal and a vertical guide. `names` labels x = 0, 1, … with text.
 * `unit` is that of x.
 */
export function chart({ title, xLabel, series, log = false, level, mark, names, unit }) {
  const drawn = series
    .map(({ name, points }) => ({
      name,
      points: points.filter(({ y }) => Number.isFinite(y)).sort((a, b) => a.x - b.x),
    }))
    .filter(({ points }) => points.length);
  const all = drawn.flatMap(({ points }) => points);
  if (!all.length) return null;

  const finite = (values) => values.filter(Number.isFinite);
  const [x0, x1] = extent(finite([...all.map(({ x }) => x), mark?.value]), 0.03);
  const [y0, y1] = extent(
    finite([...all.flatMap((p) => [p.y, p.low, p.high]), level?.value]),
    0.06,
  );
  const across = (x) => LEFT + ((x - x0) / (x1 - x0)) * (WIDTH - LEFT - RIGHT);
  const down = (y) => HEIGHT - BOTTOM - ((y - y0) / (y1 - y0)) * (HEIGHT - BOTTOM - TOP);
  const trace = (points, end) =>
    points.map((p) => `${across(p.x)},${down(p[end] ?? p.y)}`).join(" ");
  const horizontal = (y, style) =>
    svg("path", { class: style, d: `M${LEFT} ${down(y)}H${WIDTH - RIGHT}` });
  const vertical = (x, style) =>
    svg("path", { class: style, d: `M${across(x)} ${TOP}V${HEIGHT - BOTTOM}` });
  const label = (text, x, y, anchor, style) =>
    svg("text", { x, y, "text-anchor": anchor, class: style }, text);

  const labelled = (ticks) => ticks.map((value) => [value, figure(value, null, 6)]);
  const [unitName, unitSize] = multiple(x1, unit);
  const wholeSteps = all.every(({ x }) => Number.isInteger(x)) ? 1 / unitSize : 0;
  const xTicks = names
    ? [...names.entries()].filter(([at]) => at % Math.ceil((90 * names.length) / WIDTH) === 0)
    : labelled(roundTicks(x0 / unitSize, x1 / unitSize, wholeSteps, WIDTH / 100)).map(
        ([x, text]) => [x * unitSize, text],
      );
  const yTicks = log ? logTicks(y0, y1) : labelled(roundTicks(y0, y1));
  const markLeans = mark && across(mark.value) > WIDTH - 110 ? -1 : 1;

  const picture = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    yTicks.map(([y, text]) => [horizontal(y, "grid"), label(text, LEFT - 8, down(y) + 4, "end")]),
    xTicks.map(([x, text]) => [
      vertical(x, "grid"),
      label(text, across(x), HEIGHT - BOTTOM + 17, "middle"),
    ]),
    label(
      unit ? `${xLabel} (${unitName})` : xLabel,
      (LEFT + WIDTH - RIGHT) / 2,
      HEIGHT - 5,
      "middle",
    ),
    level && [
      horizontal(level.value, "guide"),
      label(level.text, LEFT + 6, down(level.value) - 6, "start", "guide-label"),
    ],
    mark && [
      vertical(mark.value, "guide"),
      label(
        mark.text,
        across(mark.value) + 6 * markLeans,
        TOP + 13,
        markLeans > 0 ? "start" : "end",
        "guide-label",
      ),
    ],
    drawn.map(({ points }, at) =>
      svg(
        "g",
        { class: `series-${at % COLOURS}` },
        svg("polygon", {
          class: "band",
          points: `${trace(points, "high")} ${trace(points.toReversed(), "low")}`,
        }),
        svg("polyline", { class: "line", points: trace(points, "y") }),
        points
          .filter((p) => p.doubtful || (p.text && points.length <= MOST_DOTS))
          .map((p) =>
            svg(
              "circle",
              { class: p.doubtful ? "dot doubtful" : "dot", cx: across(p.x), cy: down(p.y), r: 3 },
              svg("title", {}, p.text),
            ),
          ),
      ),
    ),
  );
  const legend = drawn.map(
    ({ name }, at) =>
      name && html("span", {}, html("span", { class: `series-${at % COLOURS}` }, "● "), name),
  );
  const hollow = all.some((p) => p.doubtful) && html("span", { class: "muted" }, "○ not reliable");
  return html(
    "figure",
    {},
    html("figcaption", {}, title),
    picture,
    html(
      "div",
      { class: "row" },
      legend.map((each) => each || null),
      hollow,
    ),
  );
}
