// Builds elements. Text only ever becomes text nodes, so no name can become markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, String(value));
  }
  return put(element, ...children);
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG, tag), attributes, children);

export const byId = (id) => document.getElementById(id);

/** Replace the children. Lists are flattened; null, undefined and false are left out. */
export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return element;
}

/** As `put`, and the control that had the focus gets it back by its `data-at`. */
export function redraw(element, ...children) {
  const at = element.contains(document.activeElement) && document.activeElement.dataset.at;
  const caret = document.activeElement.selectionStart;
  const scrolled = element.querySelector(".scroll")?.scrollTop ?? 0;
  put(element, ...children);
  element.querySelector(".scroll")?.scrollTo(0, scrolled);
  const control = at && controlAt(at);
  if (!control) return;
  control.focus();
  if (caret != null) control.setSelectionRange(caret, caret);
}

export const controlAt = (at) => document.querySelector(`[data-at="${CSS.escape(at)}"]`);

export const notice = (tone, ...children) => html("p", { class: `notice ${tone}` }, ...children);

export function table(headings, rows, style = "ruled") {
  const head = html(
    "tr",
    {},
    headings.map((text) => html("th", { scope: "col" }, text)),
  );
  const whole = html("table", { class: style }, html("thead", {}, head), html("tbody", {}, rows));
  return html("div", { class: "scroll" }, whole);
}

export const tableRow = (cells, isCurrent = false) =>
  html(
    "tr",
    { "aria-current": isCurrent },
    cells.map((cell) => html("td", {}, cell)),
  );
