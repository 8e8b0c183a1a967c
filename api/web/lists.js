// A table of nodes, flows or pools, with the details of the one that is opened.
//
// A section is {list, noun, holds, start, columns, details, extras}: the parts of `list` for
// which `holds` is true. `details` are rows of controls, and `extras` are `optional` controls.

import { fieldsOf, hint } from "./controls.js";
import { html, muted, row, table, tableRow } from "./dom.js";
import { fieldRow, pointer, readNumber } from "./fields.js";
import { count } from "./format.js";
import { renameEverywhere } from "./names.js";

// A longer list gets a filter, and a row that sets a field of all that it finds.
const SHORT_LIST = 8;
const MOST_ROWS = 40;

/** A name that is empty or taken is not adopted, and gives way when the field is left. */
function nameInput(form, { list, noun }, part, at) {
  const rename = ({ target: { value: name }, isComposing }) => {
    if (isComposing || !name || form.names(list).includes(name)) return;
    renameEverywhere(form.job, list, part.name, name);
    part.name = name;
    form.onShape();
  };
  return html("input", {
    value: part.name,
    title: part.ends?.join(" → ") ?? part.name,
    "aria-label": `Name of ${noun.toLowerCase()} ${at + 1}`,
    "data-at": pointer(["network", list, at, "name"]),
    oninput: rename,
    oncompositionend: rename,
    onblur: ({ target }) => (target.value = part.name),
  });
}

/** A column is {label, field, dimension, usual, empty}, and `vary(part)` may change those. */
const columnFor = (column, part) => ({ ...column, ...column.vary?.(part) });

function cell(form, column, path) {
  const part = form.get(path);
  const { label, field, dimension, usual, empty, fixed } = columnFor(column, part);
  const about = { "aria-label": `${label} of ${part.name}` };
  if (fixed) return html("input", { ...about, disabled: true, placeholder: fixed, title: fixed });
  return form.input([...path, field], {
    ...about,
    empty,
    placeholder: hint(form, dimension, usual),
  });
}

function allAtOnce(form, { noun, columns }, parts) {
  const setter = (column) => {
    const onchange = ({ target }) => {
      for (const part of parts) {
        const { field, empty, fixed } = columnFor(column, part);
        if (!fixed) part[field] = target.value.trim() ? readNumber(target.value.trim()) : empty;
      }
      // The focus moves on first, so that the redraw can hand it back.
      setTimeout(() => form.onShape());
    };
    // Enter would run the job before the value is seen in the rows.
    const onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), onchange(event));
    const about = {
      "aria-label": `${column.label} of all ${parts.length}`,
      "data-at": `${noun}/${column.field}`,
    };
    return html("input", { ...about, placeholder: "set all", onchange, onkeydown });
  };
  return tableRow([muted(`All ${count(parts.length)}`), ...columns.map(setter), ""]);
}

function filter(form, noun) {
  const oninput = ({ target }) => ((form.filters[noun] = target.value), form.onShape());
  const about = {
    "aria-label": `Find a ${noun.toLowerCase()}`,
    "data-at": noun,
    placeholder: "Find…",
  };
  return html("input", { ...about, type: "search", value: form.filters[noun], oninput });
}

/** Open a part's details, or close them if they are open; the path of the control to focus. */
export function toggleDetails(form, list, at) {
  const part = form.parts(list)[at];
  form.opened = form.opened === part ? null : part;
  return ["network", list, at];
}

function details(form, { list, noun, details: rows, extras = {} }, at) {
  const path = ["network", list, at];
  const { name, ends } = form.get(path);
  const more = fieldsOf(form, path, extras).filter(Boolean);
  const remove = () => {
    form.set(path, undefined);
    renameEverywhere(form.job, list, name, undefined);
    return ["network", "nodes", "+"];
  };
  const isLast = list === "nodes" && form.names().length === 1;
  return html(
    "div",
    { class: "panel", role: "group", "aria-label": `Details of ${name}` },
    html("h3", {}, name, ends && muted(` ${ends.join(" → ")}`)),
    rows.map((fields) => fieldRow(fieldsOf(form, path, fields))),
    more.map((each) => each.rows),
    row(
      more.map(({ adder }) => adder),
      html("span", { class: "grow" }),
      !isLast && form.button(`Remove this ${noun.toLowerCase()}`, [...path, "-"], remove),
    ),
  );
}

export function listEditor(form, section) {
  const { list, noun, columns, holds = () => true } = section;
  const all = [...form.parts(list).entries()].filter(([, part]) => holds(part));
  if (!all.length) return null;
  const isLong = all.length > SHORT_LIST;
  const sought = (isLong && form.filters[noun]?.toLowerCase()) || "";
  const matches = ({ name, ends = [] }) =>
    [name, ...ends].some((text) => text.toLowerCase().includes(sought));
  const found = all.filter(([, part]) => matches(part));
  const opened = all.find(([, part]) => part === form.opened);
  const shown = found.slice(0, MOST_ROWS);
  if (opened && !shown.includes(opened)) shown.unshift(opened);
  const rows = shown.map(([at, part]) => {
    const path = ["network", list, at];
    const more = form.button(
      "More…",
      path,
      () => toggleDetails(form, list, at),
      `More about ${part.name}`,
    );
    const cells = columns.map((column) => cell(form, column, path));
    return tableRow([nameInput(form, section, part, at), ...cells, more], part === form.opened);
  });
  const cut = found.length > MOST_ROWS ? `; the first ${MOST_ROWS} are shown` : "";
  return [
    isLong && row(html("h3", {}, `${noun}s`), filter(form, noun), muted(count(found.length), cut)),
    table(
      [noun, ...columns.map(({ label }) => label), ""],
      [
        isLong &&
          allAtOnce(
            form,
            section,
            found.map(([, part]) => part),
          ),
        rows,
      ],
      "plain",
    ),
    opened && details(form, section, opened[0]),
  ];
}

/** The button that adds a part to a section. Its place is `at`, in the list. */
export function adder(form, { list, noun, start, at = "+" }) {
  const add = () => {
    const names = form.names(list);
    let number = names.length + 1;
    while (names.includes(`${noun.toLowerCase()} ${number}`)) number += 1;
    const part = { name: `${noun.toLowerCase()} ${number}`, ...start(form) };
    form.set(["network", list], [...form.parts(list), part]);
    // A flow needs its path and a pool its nodes, and the end of a long list is out of sight.
    if (list !== "nodes" || names.length >= SHORT_LIST) form.opened = part;
    return ["network", list, names.length, "name"];
  };
  return form.button(`+ ${noun}`, ["network", list, at], add);
}
