// A network as boxes, in columns by their distance from the arrivals.

import { svg } from "./dom.js";
import { clipped, percent, short } from "./format.js";
import { listed } from "./names.js";

const [WIDTH, HEIGHT, GAP_X, GAP_Y, MARGIN_X, MARGIN_Y] = [124, 54, 58, 30, 74, 34];

const amount = (value) => (typeof value === "number" ? short(value) : (value ?? "?"));

/** For each node: where its jobs go, with a route's share; what enters; and if any leave. */
function trafficOf({ nodes, flows = [] }) {
  const traffic = new Map(
    nodes.map((node) => {
      const next = new Map(Object.entries(node.routes ?? {}).filter(([, share]) => share > 0));
      const own = node.arrivals
        ? "bursts"
        : parseFloat(node.arrival_rate) > 0 && amount(node.arrival_rate);
      const isRouted = !("bandwidth" in node) && (own || !flows.length || next.size > 0);
      const leaves = isRouted && [...next.values()].reduce((rest, p) => rest - p, 1) > 1e-9;
      return [node.name, { next, own, flows: [], leaves }];
    }),
  );
  for (const { name, path } of flows.filter((flow) => flow.path.length)) {
    traffic.get(path[0]).flows.push(name);
    traffic.get(path.at(-1)).leaves = true;
    path.slice(1).forEach((to, at) => {
      const { next } = traffic.get(path[at]);
      if (!next.has(to)) next.set(to, 1);
    });
  }
  return traffic;
}

const entering = ({ own, flows }) =>
  flows.length > (own ? 0 : 1) ? `${flows.length + Boolean(own)} flows` : own || flows[0];

/** Each node one column after the last that feeds it; a step that closes a cycle does not count. */
function columnsOf(traffic) {
  const names = [...traffic.keys()];
  const order = [];
  const seen = new Set();
  const visit = (name) => {
    if (seen.has(name)) return;
    seen.add(name);
    [...traffic.get(name).next.keys()].forEach(visit);
    order.unshift(name);
  };
  [...names.filter((name) => entering(traffic.get(name))), ...names].forEach(visit);
  const depth = new Map(names.map((name) => [name, 0]));
  for (const name of order) {
    seen.delete(name);
    for (const next of [...traffic.get(name).next.keys()].filter((each) => seen.has(each)))
      depth.set(next, Math.max(depth.get(next), depth.get(name) + 1));
  }
  const count = Math.max(...depth.values()) + 1;
  return Array.from({ length: count }, (_, at) => names.filter((name) => depth.get(name) === at));
}

function arrow(d, text, x, y, style = "route") {
  return [svg("path", { class: style, d }), text && svg("text", { class: "tag", x, y }, text)];
}

/** An arc between two boxes, over their tops (side −1) or under their bottoms (side 1). */
function arc(from, to, side, text, style) {
  const lean = from === to ? -16 : 22 * Math.sign(to.x - from.x || 1);
  const [x1, x2] = [from.x + WIDTH / 2 + lean, to.x + WIDTH / 2 - lean];
  const [y1, y2] = [from, to].map(({ y }) => y + (side > 0 ? HEIGHT : 0));
  const peak = (side > 0 ? Math.max(y1, y2) : Math.min(y1, y2)) + 30 * side;
  const middle = (y1 + y2) / 8 + 0.75 * peak;
  const d = `M${x1} ${y1} C${x1} ${peak} ${x2} ${peak} ${x2} ${y2}`;
  return arrow(d, text, (x1 + x2) / 2, middle + 4, style);
}

function route(from, to, share) {
  const text = share < 1 && short(share);
  const isNext = to.x - from.x === WIDTH + GAP_X;
  if (!isNext) return arc(from, to, to.x > from.x || to === from ? -1 : 1, text);
  const [x1, y1, x2, y2] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x, to.y + HEIGHT / 2];
  const x = (x1 + x2) / 2;
  const end = y2 + (y1 - y2) / 8;
  return arrow(`M${x1} ${y1} C${x} ${y1} ${x} ${end} ${x2} ${end}`, text, x, (y1 + end) / 2 - 6);
}

function outside(traffic, { x, y }) {
  const text = entering(traffic) && clipped(entering(traffic), 11);
  const middle = y + HEIGHT / 2;
  return [
    text &&
      (x > MARGIN_X
        ? arrow(`M${x - 20} ${y - 14} L${x - 1} ${y + 4}`, text, x - 26, y - 17)
        : arrow(`M${x - 66} ${middle} H${x}`, text, x - 37, middle - 7)),
    traffic.leaves &&
      arrow(
        traffic.next.size
          ? `M${x + WIDTH} ${y + HEIGHT - 6} l18 16`
          : `M${x + WIDTH} ${middle} h34`,
      ),
  ];
}

function box(node, { x, y }, { load, style, text, title }, onclick) {
  const bar = { x: 10, y: HEIGHT - 12, height: 4, rx: 2 };
  return svg(
    "g",
    { class: `node ${style}`, transform: `translate(${x} ${y})`, onclick },
    svg("title", {}, title),
    svg("rect", { class: "box", width: WIDTH, height: HEIGHT, rx: "bandwidth" in node ? 2 : 9 }),
    svg("text", { class: "name", x: 10, y: 19 }, clipped(node.name, 13)),
    svg("text", { x: 10, y: 35 }, text ?? `load ${load == null ? "?" : percent(load)}`),
    svg("rect", { ...bar, class: "track", width: WIDTH - 20 }),
    svg("rect", { ...bar, class: "load", width: (WIDTH - 20) * Math.min(load ?? 0, 1) }),
  );
}

function rulesOf(node) {
  const slowdowns = listed(node.slowdown).map(({ watch, threshold, threshold_fraction: share }) => [
    watch,
    `slow at ${threshold ?? (share == null ? "?" : `${share} × level`)}`,
  ]);
  return [...slowdowns, ...listed(node.pause).map((p) => [p.watch, `pause at ${amount(p.xoff)}`])];
}

/** A scene for a `Picture`. `looks` has one entry for each node; `onPick` gets its index. */
export function boxes(network, looks, onPick) {
  const traffic = trafficOf(network);
  const columns = columnsOf(traffic);
  const rows = Math.max(...columns.map((column) => column.length));
  const places = new Map(
    columns.flatMap((column, across) =>
      column.map((name, down) => [
        name,
        {
          x: MARGIN_X + across * (WIDTH + GAP_X),
          y: MARGIN_Y + (down + (rows - column.length) / 2) * (HEIGHT + GAP_Y),
        },
      ]),
    ),
  );
  const arrows = network.nodes.map((node) => {
    const here = places.get(node.name);
    return [
      outside(traffic.get(node.name), here),
      [...traffic.get(node.name).next].map(([name, share]) => route(here, places.get(name), share)),
      rulesOf(node).map(([watch, text]) => arc(places.get(watch), here, 1, text, "route rule")),
    ];
  });
  const nodes = network.nodes.map((node, at) =>
    box(node, places.get(node.name), looks[at], () => onPick(at)),
  );
  const whole = svg("g", {}, arrows, nodes);
  return {
    width: 2 * MARGIN_X + columns.length * (WIDTH + GAP_X) - GAP_X,
    height: 2 * MARGIN_Y + rows * (HEIGHT + GAP_Y) - GAP_Y,
    margin: [0, 0],
    largestFit: 1,
    draw({ x, y, scale }) {
      whole.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
      return whole;
    },
  };
}
