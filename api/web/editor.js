// The left half of the page: the job that is being written, and what is wrong with it.

import { byId, controlAt, html, muted, notice, put, redraw, row } from "./dom.js";
import { Form, pointer } from "./fields.js";
import { percent } from "./format.js";
import { toggleDetails } from "./lists.js";
import { networkEditor } from "./network.js";
import { optionsEditor } from "./options.js";
import { Picture } from "./picture.js";
import { questionEditor } from "./question.js";
import { byLoad, legend, lookOf } from "./risk.js";
import { survey } from "./server.js";

const PAUSE_MS = 200;

export const form = new Form(edited, reshaped);
export const methods = [];
const picture = new Picture(380);
const key = html("div");
// The loads belong to `measured`, the network as it was last sent.
let [loads, routers, measured, timer] = [[], [], "", 0];

/** In the form, null marks a field that is being typed; in a job it means the same as none. */
const withoutNulls = (part) => JSON.parse(JSON.stringify(part, (_, value) => value ?? undefined));

export function load(given, notes = []) {
  const [network, question] = [given.network, given.question].map(withoutNulls);
  Object.assign(form, {
    job: { ...structuredClone(given), network, question },
    opened: null,
    filters: {},
  });
  [loads, routers, measured] = [[], [], ""];
  if (given.sweep) byId("settings").open = true;
  put(byId("drawing"), picture.element, key);
  put(
    byId("notes"),
    notes.map((note) => notice("busy", note)),
  );
  picture.reset();
  reshaped();
}

function reshaped(focus) {
  redraw(byId("nodes"), networkEditor(form));
  redraw(byId("question"), questionEditor(form));
  redraw(byId("options"), optionsEditor(form, methods));
  if (focus) controlAt(pointer(focus))?.focus();
  edited();
}

function draw() {
  const { network, question } = form.job;
  // A topology has no drawing until the places of its routers have come.
  const isMap = network.nodes.every(({ ends }) => ends);
  byId("drawing").hidden = isMap && !routers.length;
  if (byId("drawing").hidden) return;
  const lit =
    form.opened?.path ?? form.opened?.nodes ?? (form.opened ? [form.opened.name] : question.nodes);
  const rows = network.nodes.map((_, at) => ({ load: loads[at] }));
  const looks = network.nodes.map(({ name }, at) => {
    const look = lookOf(
      rows[at],
      byLoad,
      loads[at] == null ? name : `${name}: load ${percent(loads[at])}`,
    );
    return {
      ...look,
      text: isMap ? look.text : null,
      style: look.style + (lit?.includes(name) ? " asked" : ""),
    };
  });
  picture.show(network, routers, looks, (at) => reshaped(toggleDetails(form, "nodes", at)));
  put(key, isMap && row(muted("Load"), legend(byLoad, rows)));
}

function edited() {
  showFaults([]);
  draw();
  clearTimeout(timer);
  timer = setTimeout(measure, PAUSE_MS);
}

/** A network that is half typed has no loads; what is wrong with it is said when it is run. */
export async function measure() {
  const sent = JSON.stringify(form.job.network);
  if (sent === measured && loads.length) return;
  measured = sent;
  const found = await survey(form.job.network);
  if (sent !== measured) return;
  loads = found.loads;
  if (loads.length) routers = found.routers;
  draw();
}

/** The control of the field, or of the nearest field that holds it. */
function controlOf(place) {
  return place ? (controlAt(place) ?? controlOf(place.slice(0, place.lastIndexOf("/")))) : null;
}

export function showFaults(faults) {
  const [, list, at] = faults[0]?.pointer.match(/^\/network\/(nodes|flows|pools)\/(\d+)\//) ?? [];
  if (list && !controlAt(faults[0].pointer)) {
    form.opened = form.parts(list)[at];
    redraw(byId("nodes"), networkEditor(form));
  }
  for (const control of document.querySelectorAll("[aria-invalid]")) control.ariaInvalid = null;
  const controls = faults.map((fault) => controlOf(fault.pointer)).filter(Boolean);
  for (const control of controls) control.ariaInvalid = "true";
  if (controls.some((control) => byId("options").contains(control))) byId("settings").open = true;
  put(byId("faults"), faultList(faults));
  controls[0]?.focus();
}

export const faultList = (faults) =>
  faults.map(({ pointer: place, detail }) =>
    notice("bad", detail, place ? muted(` (at ${place})`) : null),
  );
