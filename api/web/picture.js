// A drawing of a network that can be panned and zoomed. It outlives redraws, and so keeps its view.

import { boxes } from "./boxes.js";
import { html, put, svg } from "./dom.js";
import { routerMap } from "./routers.js";

const [STEP, PAN_PIXELS, DRAG_PIXELS] = [1.5, 60, 4];
const [LEAST_ZOOM, MOST_ZOOM] = [0.5, 200];
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": STEP, "=": STEP, "-": 1 / STEP };

export class Picture {
  #scene = null;
  // The zoom about the middle of the frame, and the shift in pixels after it.
  #view = { zoom: 1, x: 0, y: 0 };
  #canvas = svg("svg", { role: "img", tabindex: 0 });
  #mostHeight;

  constructor(mostHeight) {
    this.#mostHeight = mostHeight;
    const button = (text, label, onclick) =>
      html("button", { type: "button", title: label, "aria-label": label, onclick }, text);
    const tools = html(
      "div",
      { class: "tools" },
      button("+", "Zoom in", () => this.#zoom(STEP)),
      button("−", "Zoom out", () => this.#zoom(1 / STEP)),
      button("Fit", "Show the whole network", () => this.reset()),
    );
    this.element = html("div", { class: "picture" }, this.#canvas, tools);
    this.#listen();
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(this.element);
  }

  /**
   * Links between `routers` are drawn as a map, and any other network as boxes. A look is
   * {load, style, title, text, rank}; the texts of the highest ranks are shown first.
   */
  show(network, routers, looks, onPick) {
    const places = new Map(routers.map(([name, ...place]) => [name, place]));
    const isMap = network.nodes.every(({ ends }) => ends?.every((end) => places.has(end)));
    this.#scene = isMap ? routerMap(network, places, looks, onPick) : boxes(network, looks, onPick);
    this.#canvas.ariaLabel = `The network of ${network.nodes.length} nodes. Arrow keys pan it.`;
    this.#draw();
  }

  reset() {
    this.#view = { zoom: 1, x: 0, y: 0 };
    this.#draw();
  }

  #draw() {
    const [scene, width] = [this.#scene, this.element.clientWidth];
    if (!scene || !width) return;
    const [marginX, marginY] = scene.margin;
    const fit = Math.min(
      (width - 2 * marginX) / scene.width,
      (this.#mostHeight - 2 * marginY) / scene.height,
      scene.largestFit,
    );
    const { zoom, x, y } = this.#view;
    const height = Math.max(scene.height * fit + 2 * marginY, 120);
    const scale = fit * zoom;
    this.#canvas.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.#canvas.classList.toggle("zoomed", zoom > 1);
    const corner = {
      x: x + (width - scene.width * scale) / 2,
      y: y + (height - scene.height * scale) / 2,
    };
    const drawn = scene.draw({ ...corner, scale, width, height });
    if (drawn !== this.#canvas.firstChild) put(this.#canvas, drawn);
  }

  /** The point `about`, in pixels from the middle, stays where it is. */
  #zoom(factor, about = [0, 0]) {
    const { zoom, x, y } = this.#view;
    const next = Math.min(Math.max(zoom * factor, LEAST_ZOOM), MOST_ZOOM);
    const moved = (shift, fixed) => fixed + ((shift - fixed) * next) / zoom;
    this.#view = { zoom: next, x: moved(x, about[0]), y: moved(y, about[1]) };
    this.#draw();
  }

  #pan(across, down) {
    this.#view.x += across;
    this.#view.y += down;
    this.#draw();
  }

  #listen() {
    const canvas = this.#canvas;
    const on = (event, act) => canvas.addEventListener(event, act, { passive: false });
    let held = null;
    on("pointerdown", ({ clientX, clientY }) => (held = [clientX, clientY]));
    on("pointermove", ({ buttons, clientX, clientY, pointerId }) => {
      if (!buttons || !held) return void (held = null);
      const moved = [clientX - held[0], clientY - held[1]];
      // Capturing at once would take the click from the node under the pointer.
      if (!canvas.hasPointerCapture(pointerId) && Math.hypot(...moved) < DRAG_PIXELS) return;
      canvas.setPointerCapture(pointerId);
      held = [clientX, clientY];
      this.#pan(...moved);
    });
    on("wheel", (event) => {
      // Until the picture is clicked, the wheel scrolls the page. A pinch comes with Ctrl.
      if (!event.ctrlKey && document.activeElement !== canvas) return;
      event.preventDefault();
      const { left, top, width, height } = canvas.getBoundingClientRect();
      const about = [event.clientX - left - width / 2, event.clientY - top - height / 2];
      this.#zoom(STEP ** -Math.max(Math.min(event.deltaY / 100, 1), -1), about);
    });
    on("keydown", (event) => {
      if (event.ctrlKey || event.metaKey) return;
      if (event.key in PANS) this.#pan(...PANS[event.key].map((way) => way * PAN_PIXELS));
      else if (event.key in ZOOMS) this.#zoom(ZOOMS[event.key]);
      else if (event.key === "0") this.reset();
      else return;
      event.preventDefault();
    });
  }
}
