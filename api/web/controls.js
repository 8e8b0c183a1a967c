// The kinds of control that the forms are made of. Each function here returns a control:
// (form, path) => elements. A form is an object that maps a part's fields to their controls.

import { html, muted, row, table, tableRow } from "./dom.js";
import { fieldRow, plainly, readList, showJson } from "./fields.js";
import { count } from "./format.js";

const EXAMPLES = { time: "2 ms", rate: "200/s", size: "64 kB", bandwidth: "10 Gb/s" };
const [MOST_BOXES, MOST_PHASES, MOST_VALUES] = [12, 8, 500];

export const fieldsOf = (form, path, fields) =>
  Object.entries(fields).map(([key, control]) => control(form, [...path, key]));

/** What an empty field shows: its default, or else how to write its unit. */
export const hint = (form, dimension, usual) =>
  usual ?? (dimension && form.pick(`e.g. ${EXAMPLES[dimension]}`, null));

/** A number; with a `dimension`, it may have a unit. */
export const value =
  (label, { dimension, usual, empty } = {}) =>
  (form, path) =>
    form.field(label, path, hint(form, dimension, usual), { empty });

/** `choices` maps each value to its text; the first is the default. */
export const choice = (label, choices) => (form, path) =>
  form.select(label, path, Object.entries(choices));

export const oneName =
  (label, list = "nodes") =>
  (form, path) =>
    form.select(label, path, plainly(form.names(list)));

export const values = (label, usual) => (form, path) => {
  const { length } = form.get(path) ?? [];
  if (length > MOST_VALUES) return muted(`${label}: ${count(length)} values`);
  const show = (list) => list.map(showJson).join(", ");
  return html(
    "label",
    { class: "grow" },
    label,
    form.input(path, { read: readList, show, placeholder: usual }),
  );
};

/** Controls that show only while the part that holds them passes `test`. */
export const when = (test, control) => (form, path) =>
  test(form.get(path.slice(0, -1)), form) && control(form, path);

/** An object with a `kind`. `kinds` maps each to {text, start, fields}. */
export const variant = (label, kinds) => (form, path) => {
  const current = form.get([...path, "kind"]) ?? Object.keys(kinds)[0];
  const choose = (kind) => form.set(path, { kind, ...structuredClone(kinds[kind].start) });
  const choices = Object.entries(kinds).map(([kind, { text }]) => [kind, text]);
  return [
    form.select(label, path, choices, { current, choose }),
    fieldsOf(form, path, kinds[current].fields ?? {}),
  ];
};

/**
 * An object that may be absent, or with `many`, also a list of them. `start(form, part)` makes a
 * new one. The result is {rows, adder}, so that all the buttons can stand in one row.
 */
export const optional =
  (name, start, fields, many = false) =>
  (form, path) => {
    const given = form.get(path);
    const all = [given ?? []].flat();
    const rows = all.map((_, at) => {
      const place = Array.isArray(given) ? [...path, at] : path;
      const remove = () => (form.set(all.length > 1 ? place : path, undefined), [...path, "+"]);
      const label = `Remove this ${name.toLowerCase()}`;
      return fieldRow(
        fieldsOf(form, place, fields),
        form.button("Remove", [...place, "-"], remove, label),
      );
    });
    const add = () => {
      const added = start(form, form.get(path.slice(0, -1)));
      form.set(path, all.length ? [...all, added] : added);
      return [...path, many ? "+" : "-"];
    };
    return { rows, adder: (many || !given) && form.button(`+ ${name}`, [...path, "+"], add) };
  };

/** Names in order, each with a button that removes it, and a menu that adds one of `offered`. */
export function chips(form, label, path, offered) {
  const chosen = form.get(path) ?? [];
  const remove = (at) => () => (form.set([...path, at], undefined), path);
  const choose = (name) => name && form.set(path, [...chosen, name]);
  const menu = form.select(null, path, [["", "Add…"], ...plainly(offered)], {
    current: "",
    choose,
  });
  menu.firstChild.ariaLabel = `Add to: ${label}`;
  const chip = (name, at) =>
    html(
      "span",
      { class: "chip" },
      name,
      form.button("×", [...path, at], remove(at), `Remove ${name}`),
    );
  return html("fieldset", {}, html("legend", {}, label), row(chosen.map(chip), menu));
}

/** A set of names: boxes to tick if there are few. */
export const someNames =
  (label, list = "nodes") =>
  (form, path) => {
    const names = form.names(list);
    const has = (name) => form.get(path).includes(name);
    if (names.length > MOST_BOXES)
      return chips(
        form,
        label,
        path,
        names.filter((name) => !has(name)),
      );
    const boxes = names.map((name, at) => {
      const toggle = (on) =>
        form.set(
          path,
          names.filter((each) => (each === name ? on : has(each))),
        );
      return form.check(name, at ? [...path, "+", at] : path, has(name), toggle);
    });
    return html("fieldset", {}, html("legend", {}, label), row(boxes));
  };

/**
 * A chain of phases, with a row for each. It stands in the place of one field, but edits these
 * of the same object: `lists` with an entry for each phase, and `grids` with one for each pair.
 */
export const phases =
  ({ lists = {}, grids, hasDiagonal = true }) =>
  (form, field) => {
    const path = field.slice(0, -1);
    const part = form.get(path);
    const all = [...part[Object.keys(grids)[0]].keys()];
    if (all.length > MOST_PHASES) return muted(`${all.length} phases; Edit as JSON shows them.`);
    const cell = (label, ...steps) =>
      form.input([...path, ...steps], { empty: 0, "aria-label": label });
    const cells = (from) => [
      ...Object.entries(lists).map(([key, label]) =>
        cell(`${label} in phase ${from + 1}`, key, from),
      ),
      ...Object.entries(grids).flatMap(([key, label]) =>
        all.map(
          (to) =>
            (hasDiagonal || to !== from) &&
            cell(`From ${from + 1}: ${label} ${to + 1}`, key, from, to),
        ),
      ),
    ];
    const resize = (change) => () => {
      const sized = (list, filler) =>
        Array.from({ length: all.length + change }, (_, at) => list[at] ?? filler);
      for (const key in lists) part[key] = sized(part[key], 0);
      for (const key in grids) part[key] = sized(part[key], []).map((each) => sized(each, 0));
      return [...field, "+"];
    };
    const headings = Object.values(grids).flatMap((label) => all.map((to) => `${label} ${to + 1}`));
    return html(
      "div",
      { class: "whole" },
      table(
        ["Phase", ...Object.values(lists), ...headings],
        all.map((from) => tableRow([from + 1, ...cells(from)])),
        "plain",
      ),
      row(
        all.length < MOST_PHASES && form.button("+ Phase", [...field, "+"], resize(1)),
        all.length > 1 && form.button("Remove the last phase", [...field, "-"], resize(-1)),
      ),
    );
  };
