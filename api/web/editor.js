// The left half of the page: the job that is being written, and what is wrong with it.

import { byId, controlAt, html, notice, put, redraw } from "./dom.js";
import { drawing } from "./drawing.js";
import { Form, pointer } from "./fields.js";
import { nodeEditor, toggleDetails } from "./nodes.js";
import { optionsEditor, questionEditor } from "./question.js";
import { postJson } from "./server.js";

const PAUSE_MS = 200;

export const form = new Form(edited, reshaped);
export const methods = [];
// The loads belong to `measured`, the network as it was last sent.
let [loads, measured, timer] = [[], "", 0];

export function load(job) {
  Object.assign(form, { job: structuredClone(job), opened: undefined });
  loads = [];
  measured = "";
  if (job.sweep) byId("settings").open = true;
  reshaped();
}

function reshaped(focus) {
  redraw(byId("nodes"), nodeEditor(form));
  redraw(byId("question"), questionEditor(form));
  redraw(byId("options"), optionsEditor(form, methods));
  if (focus) controlAt(pointer(focus))?.focus();
  edited();
}

function draw() {
  put(
    byId("drawing"),
    drawing(form.job, loads, (at) => reshaped(toggleDetails(form, at))),
  );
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
  const found = await postJson("page/survey", form.job.network).then(
    (survey) => survey.loads,
    () => [],
  );
  if (sent !== measured) return;
  loads = found;
  draw();
}

/** The control of the field, or of the nearest field that holds it. */
function controlOf(place) {
  return place ? (controlAt(place) ?? controlOf(place.slice(0, place.lastIndexOf("/")))) : null;
}

export function showFaults(faults) {
  const [, node] =
    faults[0]?.pointer.match(
      /^\/network\/nodes\/(\d+)\/(routes|slowdown|arrivals|service)\b(?!_)/,
    ) ?? [];
  if (node && +node < form.names.length) {
    form.opened = +node;
    redraw(byId("nodes"), nodeEditor(form));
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
    notice("bad", detail, place ? html("span", { class: "muted" }, ` (at ${place})`) : null),
  );
