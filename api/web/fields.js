// Controls that are bound to a place in the job. A place is a path of keys from the job's root;
// as a JSON Pointer in `data-at`, it also leads from a server's complaint to the control.

import { html, quietButton } from "./dom.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** A number if the text is one. Otherwise the text itself, for the server to refuse by name. */
export function readNumber(text) {
  const value = Number(text);
  const underflows = value === 0 && /^[^e]*[1-9]/i.test(text);
  return NUMBER.test(text) && Number.isFinite(value) && !underflows ? value : text;
}

/** Values apart by commas; bare numbers may also be apart by spaces. */
export const readList = (text) =>
  text
    .split(/[,;]/)
    .map((piece) => piece.trim())
    .flatMap((piece) => (/^[-+.\de\s]*$/i.test(piece) ? piece.split(/\s+/) : piece))
    .filter(Boolean)
    .map(readNumber);

/** A quantity times a factor, in the unit that it has. */
export function scaled(amount, factor) {
  const times = (value) => +(value * factor).toPrecision(3);
  return typeof amount === "string" ? amount.replace(/^[\d.]+(e[-+]?\d+)?/i, times) : times(amount);
}

export const showJson = (value) => (typeof value === "string" ? value : JSON.stringify(value));

export const pointer = (path) =>
  path.map((step) => `/${String(step).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

// A node may be called "constructor" or "__proto__", and names are keys.
const own = (object, key) => (Object.hasOwn(Object(object), key) ? object[key] : undefined);

export class Form {
  job = null;
  // The node, flow or pool whose details are shown.
  opened = null;
  // For each long list, the text that its names must contain.
  filters = {};

  /** `onValue` follows every edit; `onShape` those that add or remove controls. */
  constructor(onValue, onShape) {
    Object.assign(this, { onValue, onShape });
  }

  /** `list` is "nodes", "flows" or "pools". */
  parts(list) {
    return this.job.network[list] ?? [];
  }

  names(list = "nodes") {
    return this.parts(list).map(({ name }) => name);
  }

  /** A job has units everywhere or nowhere, so a new value must be like the others. */
  pick(withUnit, bare) {
    const hasUnit = (node) => typeof (node.bandwidth ?? node.service_rate) === "string";
    return this.parts("nodes").some(hasUnit) ? withUnit : bare;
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

  /** An emptied field is removed, or set to `empty`: null keeps its place in the form. */
  input(path, { read = readNumber, show = showJson, empty, ...attributes } = {}) {
    const value = this.get(path);
    const oninput = ({ target }) => {
      const text = target.value.trim();
      this.set(path, text === "" ? empty : read(text));
      this.onValue();
    };
    const text = value === undefined ? "" : show(value);
    return html("input", { value: text, "data-at": pointer(path), oninput, ...attributes });
  }

  field(label, path, placeholder, options) {
    return html("label", {}, label, this.input(path, { placeholder, class: "short", ...options }));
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
    return quietButton(text, pointer(path), () => this.onShape(act()), label);
  }
}

export const plainly = (values) => values.map((value) => [value, value]);

export const fieldRow = (...controls) => html("div", { class: "row fields" }, controls);
