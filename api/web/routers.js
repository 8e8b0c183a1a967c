// A topology as a map. Each link is an arrow from its router to the middle of the way, so both
// directions show. Text keeps its size at any zoom, and is left out where it has no room.

import { svg } from "./dom.js";
import { clipped } from "./format.js";

const [RADIUS, LINE, LONGEST_NAME, MOST_TAGS, PARALLEL_GAP] = [4.5, 13, 18, 5, 7];
// Where a label may stand around its point, in halves of its own width and height.
const SIDES = [
  [0, -1],
  [0, 1],
  [1, 0],
  [-1, 0],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
ruler.font = `600 11px ${getComputedStyle(document.documentElement).fontFamily}`;

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

/** Places labels one by one, clear of each other and of the routers, and off the links if it can. */
class Labels {
  constructor(frame, routers, strokes) {
    this.frame = frame;
    this.taken = routers.map(([x, y]) => ({ x, y, width: 2 * RADIUS, height: 2 * RADIUS }));
    this.strokes = strokes.map(([x, y]) => ({ x, y, width: 2, height: 2 }));
  }

  add(text, [x, y], style, sides = SIDES) {
    const [width, height] = [ruler.measureText(text).width + 4, LINE];
    const free = sides
      .map(([across, down]) => {
        const gap = RADIUS + (across && down ? 0.1 : 2);
        return {
          x: x + across * (width / 2 + gap),
          y: y + down * (height / 2 + gap),
          width,
          height,
        };
      })
      .filter((box) => this.#isInside(box) && !this.taken.some((each) => overlap(each, box)));
    const covered = (box) => this.strokes.filter((each) => overlap(each, box)).length;
    const [box] = free.map((each) => [each, covered(each)]).sort((a, b) => a[1] - b[1])[0] ?? [];
    if (!box) return null;
    this.taken.push(box);
    return svg("text", { class: `tag ${style}`, x: box.x, y: box.y + 4 }, text);
  }

  #isInside({ x, y, width, height }) {
    const { frame } = this;
    return width <= 2 * Math.min(x, frame.width - x) && height <= 2 * Math.min(y, frame.height - y);
  }
}

/** The point at `share` of the way, and `aside` pixels to its right. */
function along([x1, y1], [x2, y2], share, aside = 0) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [dx, dy] = [x2 - x1, y2 - y1];
  return [x1 + share * dx - (aside * dy) / length, y1 + share * dy + (aside * dx) / length];
}

function arrow({ from, to, aside, look, onclick }) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
  const neck = Math.max(0.5 - 8 / length, 0.25);
  const at = (share, more = 0) => along(from, to, share, aside + more).join(" ");
  const shaft = `M${at(0)}L${at(neck)}`;
  return svg(
    "g",
    { class: `link ${look.style}`, onclick },
    svg("title", {}, look.title),
    svg("path", { class: "halo", d: `M${at(0)}L${at(0.48)}` }),
    svg("path", { class: "shaft", d: shaft }),
    svg("path", { class: "head", d: `M${at(neck, 4.5)}L${at(0.5)}L${at(neck, -4.5)}z` }),
  );
}

/** A scene for a `Picture`. `places` maps a router to [x, y]. */
export function routerMap({ nodes }, places, looks, onPick) {
  const [xs, ys] = [0, 1].map((axis) => [...places.values()].map((place) => place[axis]));
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  const twins = Map.groupBy(nodes, ({ ends }) => JSON.stringify(ends));
  const worstFirst = [...nodes.keys()].sort((a, b) => looks[b].rank - looks[a].rank || a - b);

  function draw(view) {
    const pixel = (name) => {
      const [x, y] = places.get(name);
      return [view.x + (x - left) * view.scale, view.y + (y - top) * view.scale];
    };
    const links = worstFirst.map((at) => {
      const { ends } = nodes[at];
      const aside = PARALLEL_GAP * twins.get(JSON.stringify(ends)).indexOf(nodes[at]);
      const [from, to] = ends.map(pixel);
      return { from, to, ends, aside, look: looks[at], onclick: () => onPick(at) };
    });
    const names = [...new Set(links.flatMap(({ ends }) => ends))];
    const strokes = links.flatMap(({ from, to }) =>
      [0.1, 0.2, 0.3, 0.4, 0.5].map((s) => along(from, to, s)),
    );
    const labels = new Labels(view, names.map(pixel), strokes);
    const tag = ({ from, to, aside, look }) =>
      look.text && labels.add(look.text, along(from, to, 0.27, aside), `figure ${look.style}`);
    const name = (text) => labels.add(clipped(text, LONGEST_NAME), pixel(text), "router-name");
    // Names matter more than figures, but for the worst link's.
    const texts = [tag(links[0]), names.map(name), links.slice(1, MOST_TAGS).map(tag)];
    const dots = names.map((text) => {
      const [cx, cy] = pixel(text);
      return svg("circle", { class: "router", cx, cy, r: RADIUS }, svg("title", {}, text));
    });
    return svg("g", {}, links.toReversed().map(arrow), dots, texts);
  }

  const [width, height] = [Math.max(...xs) - left, Math.max(...ys) - top];
  return { width, height, margin: [48, 26], largestFit: 160, draw };
}
