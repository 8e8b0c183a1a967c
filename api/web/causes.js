// What lies behind an answer: the rates that move it, and the flows and hops that bring it about.

import { html, svg, table, tableRow } from "./dom.js";
import { percent, quantity, short } from "./format.js";
import { axisName } from "./options.js";

const MOST_ROWS = 40;

/** A bar from 0 to `value`, on an axis from `least` to `most`, with a whisker over `ends`. */
function bar(value, [least, most], ends = [value, value]) {
  const x = (each) => (100 * (each - least)) / (most - least || 1);
  const [left, right] = [x(0), x(value)].sort((a, b) => a - b);
  return svg(
    "svg",
    { class: `meter series-${+(value > 0)}`, viewBox: "0 0 100 10", preserveAspectRatio: "none" },
    svg("rect", { x: left, y: 1, width: right - left, height: 8 }),
    svg("path", { d: `M${x(ends[0])} 5H${x(ends[1])}M${x(0)} 0V10` }),
  );
}

function captioned(title, headings, rows) {
  const cut = rows.length > MOST_ROWS ? ` (the first ${MOST_ROWS} of ${rows.length})` : "";
  const body = rows.slice(0, MOST_ROWS).map((cells) => tableRow(cells));
  return (
    rows.length > 0 && html("figure", {}, html("figcaption", {}, title, cut), table(headings, body))
  );
}

export function sensitivities({ sensitivities: rates = [] }) {
  const axis = [
    Math.min(0, ...rates.map(({ low }) => low)),
    Math.max(0, ...rates.map(({ high }) => high)),
  ];
  const rows = rates
    .toSorted((a, b) => Math.abs(b.elasticity) - Math.abs(a.elasticity))
    .map(({ path, elasticity, low, high }) => [
      axisName(path),
      `${short(elasticity)}%`,
      short(low) === short(high) ? "" : `${short(low)} to ${short(high)}`,
      bar(elasticity, axis, [low, high]),
    ]);
  const title = "How the answer changes if a rate grows by 1%";
  return captioned(title, ["Rate", "Change", "Interval", ""], rows);
}

export function causes({ explanation, units }, { network }) {
  if (!explanation) return null;
  const time = (value) => quantity(value, units && "s");
  const isSized = (name) => network.flows?.find((flow) => flow.name === name)?.size != null;
  const rate = (value, name) =>
    units && isSized(name) ? quantity(8 * value, "b/s") : quantity(value, units && "/s");
  const share = (each) => [percent(each.share), bar(each.share, [0, 1])];
  const lasting = explanation.duration ? `, which lasts ${time(explanation.duration)}` : "";
  return [
    captioned(
      `Who sends the surge${lasting}`,
      ["Flow", "Rate then", "Usual rate", "Share", ""],
      explanation.flows.map((f) => [
        f.name,
        rate(f.rate, f.name),
        rate(f.usual_rate, f.name),
        ...share(f),
      ]),
    ),
    captioned(
      "Where a late packet waits",
      ["Hop", "Wait", "Share", ""],
      explanation.hops.map((hop) => [hop.name, time(hop.wait), ...share(hop)]),
    ),
  ];
}
