// Controls that are bound to a place in the job. A place is a path of keys from the job's root;
// as a JSON Pointer in `data-at`, it also leads from a server's complaint to the control.

import { html } from "./dom.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** A number if the text is one. Otherwise the text itself, for the server to refuse by name. */
export function readNumber(text) {
  const value = Number(text);
  const underflows = value === 0 && /^[^e]*[1-9]/i.test(text);
  return NUMBER.test(text) && Number.isFinite(value) && !underflows ? value : text;
}

function readJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export const showJson = (value) => (typeof value === "string" ? value : JSON.stringify(value));

export const pointer = (path) =>
  path.map((step) => `/${String(step).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

// A node may be called "constructor" or "__proto__", and names are keys.
const own = (object, key) => (Object.hasOwn(Object(object), key) ? object[key] : undefined);

export class Form {
  job = null;
  // The index of the node whose details are shown.
  opened = undefined;

  /** `onValue` follows every edit; `onShape` those that add or remove controls. */
  constructor(onValue, onShape) {
    Object.assign(this, { onValue, onShape });
  }

  get names() {
    return this.job.network.nodes.map((node) => node.name);
  }

  get(path) {
    return path.reduce(own, this.job) ?? undefined;
  }

  /** Undefined removes the field or item. */
  set(path, value) {
    const [above, key] = [path.slice(0, -1), path.at(-1)];
    if (value !== undefined && this.get(above) === undefined) this.set(above, {});
    const parent = this.get(above);
    const property = { value, enumerable: true, writable: true, configurable: true };
    if (value !== undefined) Object.defineProperty(parent, key, property);
    else if (Array.isArray(parent)) parent.splice(key, 1);
    else if (parent) delete parent[key];
  }

  input(path, { read = readNumber, show = showJson, ...attributes } = {}) {
    const value = this.get(path);
    const oninput = ({ target }) => {
      const text = target.value.trim();
      this.set(path, text === "" ? undefined : read(text));
      this.onValue();
    };
    const text = value === undefined ? "" : show(value);
    return html("input", { value: text, "data-at": pointer(path), oninput, ...attributes });
  }

  number(label, path, placeholder) {
    return html("label", {}, label, this.input(path, { placeholder, class: "short" }));
  }

  json(label, path, placeholder) {
    return html("label", {}, label, this.input(path, { read: readJson, placeholder }));
  }

  /** `choices` are [value, text] pairs. Without `choose`, the value is stored at `path`. */
  select(label, path, choices, { current = this.get(path), choose } = {}) {
    const onchange = ({ target }) => {
      const [value] = choices[target.selectedIndex];
      if (choose) choose(value);
      else this.set(path, value);
      this.onShape();
    };
    const options = choices.map(([value, text]) =>
      html("option", { value, selected: value === current }, text),
    );
    return html(
      "label",
      {},
      label,
      html("select", { "data-at": pointer(path), onchange }, options),
    );
  }

  node(label, path, options) {
    return this.select(
      label,
      path,
      this.names.map((name) => [name, name]),
      options,
    );
  }

  check(label, path, checked, toggle) {
    const onchange = ({ target }) => {
      toggle(target.checked);
      this.onValue();
    };
    const box = html("input", { type: "checkbox", checked, "data-at": pointer(path), onchange });
    return html("label", { class: "check" }, box, label);
  }

  /** `act` may return the path of the control that should get the focus. */
  button(text, path, act, label) {
    const onclick = () => this.onShape(act());
    const attributes = { type: "button", class: "quiet", "aria-label": label, onclick };
    return html("button", { ...attributes, "data-at": pointer(path) }, text);
  }
}

export const fieldRow = (...controls) => html("div", { class: "row fields" }, controls);
