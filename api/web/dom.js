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

/** As `put`, but tables stay scrolled, and the focus returns to its control by `data-at`. */
export function redraw(element, ...children) {
  const at = element.contains(document.activeElement) && document.activeElement.dataset.at;
  const caret = document.activeElement.selectionStart;
  const scrollers = () => [...element.querySelectorAll(".scroll")];
  const scrolled = scrollers().map(({ scrollLeft, scrollTop }) => [scrollLeft, scrollTop]);
  put(element, ...children);
  scrollers().forEach((each, index) => each.scrollTo(...(scrolled[index] ?? [0, 0])));
  const control = at && controlAt(at);
  if (!control) return;
  control.focus({ preventScroll: true });
  if (caret != null) control.setSelectionRange?.(caret, caret);
}

export const controlAt = (at) => document.querySelector(`[data-at="${CSS.escape(at)}"]`);

export const notice = (tone, ...children) => html("p", { class: `notice ${tone}` }, ...children);

export const row = (...children) => html("div", { class: "row" }, children);

export const muted = (...children) => html("span", { class: "muted" }, children);

export const quietButton = (text, at, onclick, label) =>
  html(
    "button",
    { type: "button", class: "quiet", "data-at": at, "aria-label": label, onclick },
    text,
  );

/** A heading is text, or a whole `th`. */
export function table(headings, rows, style = "ruled") {
  const cell = (heading) => (heading?.tagName ? heading : html("th", { scope: "col" }, heading));
  const head = html("thead", {}, html("tr", {}, headings.map(cell)));
  return html(
    "div",
    { class: "scroll" },
    html("table", { class: style }, head, html("tbody", {}, rows)),
  );
}

export const tableRow = (cells, isCurrent = false) =>
  html(
    "tr",
    { "aria-current": isCurrent },
    cells.map((cell) => html("td", {}, cell)),
  );
