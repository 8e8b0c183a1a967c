// The network as a picture: nodes in columns by their distance from the arrivals.

import { html, svg } from "./dom.js";
import { short } from "./format.js";
import { rulesOf } from "./nodes.js";

const [WIDTH, HEIGHT, GAP_X, GAP_Y, MARGIN_X, MARGIN_Y] = [112, 54, 58, 30, 54, 34];
const MOST_NODES = 120;
// Below this scale the text is too small, and the picture scrolls instead.
const SMALLEST_SCALE = 0.65;

const routesOf = (node) => Object.entries(node.routes ?? {}).filter(([, share]) => share > 0);
const hasArrivals = (node) => Boolean(node.arrivals) || node.arrival_rate > 0;

/** Each node one column after the last that feeds it; routes that close a cycle do not count. */
function columnsOf(nodes, byName) {
  const order = [];
  const seen = new Set();
  const visit = (node) => {
    if (!node || seen.has(node)) return;
    seen.add(node);
    routesOf(node).forEach(([name]) => visit(byName.get(name)));
    order.unshift(node);
  };
  [...nodes.filter(hasArrivals), ...nodes].forEach(visit);
  const depth = new Map(nodes.map((node) => [node, 0]));
  order.forEach((node, at) => {
    for (const next of routesOf(node).map(([name]) => byName.get(name))) {
      if (order.indexOf(next) > at) depth.set(next, Math.max(depth.get(next), depth.get(node) + 1));
    }
  });
  const count = Math.max(...depth.values()) + 1;
  return Array.from({ length: count }, (_, at) => nodes.filter((node) => depth.get(node) === at));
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

function outside(node, { x, y }, isFed) {
  const routes = routesOf(node);
  const leaves = routes.reduce((rest, [, share]) => rest - share, 1) > 1e-9;
  const rate = node.arrivals ? "bursts" : short(node.arrival_rate);
  const middle = y + HEIGHT / 2;
  return [
    hasArrivals(node) &&
      (isFed
        ? arrow(`M${x - 20} ${y - 14} L${x - 1} ${y + 4}`, rate, x - 26, y - 17)
        : arrow(`M${x - 46} ${middle} H${x}`, rate, x - 27, middle - 7)),
    leaves &&
      arrow(
        routes.length ? `M${x + WIDTH} ${y + HEIGHT - 6} l18 16` : `M${x + WIDTH} ${middle} h34`,
      ),
  ];
}

function box(node, { x, y }, load, isAsked, onclick) {
  const tone = load >= 1 ? "bad" : load >= 0.85 ? "warn" : "good";
  const letters = [...node.name];
  const name = letters.length > 13 ? `${letters.slice(0, 12).join("")}…` : node.name;
  const bar = { x: 10, y: HEIGHT - 12, height: 4, rx: 2 };
  const style = `node ${tone}${isAsked ? " asked" : ""}`;
  return svg(
    "g",
    { class: style, transform: `translate(${x} ${y})`, onclick },
    svg("title", {}, node.name),
    svg("rect", { class: "box", width: WIDTH, height: HEIGHT, rx: 8 }),
    svg("text", { class: "name", x: 10, y: 19 }, name),
    svg("text", { x: 10, y: 35 }, load == null ? "load ?" : `load ${short(100 * load)}%`),
    svg("rect", { ...bar, class: "track", width: WIDTH - 20 }),
    svg("rect", { ...bar, class: "load", width: (WIDTH - 20) * Math.min(load ?? 0, 1) }),
  );
}

/** `loads` may be empty. `onPick` gets the index of a node that is clicked. */
export function drawing({ network: { nodes }, question }, loads, onPick) {
  if (nodes.length > MOST_NODES) {
    return html("p", { class: "muted" }, `${nodes.length} nodes are too many to draw.`);
  }
  const byName = new Map(nodes.map((node) => [node.name, node]));
  const columns = columnsOf(nodes, byName);
  const rows = Math.max(...columns.map((column) => column.length));
  const places = new Map(
    columns.flatMap((column, across) =>
      column.map((node, down) => [
        node.name,
        {
          x: MARGIN_X + across * (WIDTH + GAP_X),
          y: MARGIN_Y + (down + (rows - column.length) / 2) * (HEIGHT + GAP_Y),
        },
      ]),
    ),
  );
  const width = 2 * MARGIN_X + columns.length * (WIDTH + GAP_X) - GAP_X;
  const height = 2 * MARGIN_Y + rows * (HEIGHT + GAP_Y) - GAP_Y;

  const arrows = nodes.map((node) => {
    const here = places.get(node.name);
    return [
      outside(node, here, here.x > MARGIN_X),
      routesOf(node).map(([name, share]) => route(here, places.get(name), share)),
      rulesOf(node).map(({ watch, threshold, threshold_fraction: fraction }) => {
        const text = `slow at ${threshold ?? (fraction == null ? "?" : `${fraction} × level`)}`;
        return arc(places.get(watch), here, 1, text, "route rule");
      }),
    ];
  });
  const head = {
    id: "arrow",
    viewBox: "0 0 8 8",
    refX: 8,
    refY: 4,
    markerWidth: 6,
    markerHeight: 6,
  };
  const label = `The network: ${nodes.map((node) => node.name).join(", ")}`;
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg("marker", { ...head, orient: "auto" }, svg("path", { d: "M0 0L8 4L0 8z" })),
    arrows,
    nodes.map((node, at) =>
      box(node, places.get(node.name), loads[at], question.nodes?.includes(node.name), () =>
        onPick(at),
      ),
    ),
  );
  Object.assign(picture.style, { maxWidth: `${width}px`, minWidth: `${SMALLEST_SCALE * width}px` });
  return picture;
}
