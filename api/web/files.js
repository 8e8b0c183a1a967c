// Jobs from files and from text: the server reads them, so that the page takes what the shell does.

import { byId, muted, put } from "./dom.js";
import { faultList, load } from "./editor.js";
import { post } from "./server.js";

const OPTIONS = ["size", "bandwidth", "unit"];

/** Load the job, or show the faults in `where` and return them: they are about the file. */
async function read(where, content, options) {
  put(where, muted("Reading…"));
  try {
    const { job, notes } = await post(`page/read?${new URLSearchParams(options)}`, content);
    put(where);
    load(job, notes);
    where.closest("dialog")?.close();
    return [];
  } catch (error) {
    if (!error.faults || error.status === 401) throw error;
    put(where, faultList(error.faults));
    where.scrollIntoView({ block: "nearest" });
    return error.faults;
  }
}

export const readText = () => read(byId("text-faults"), byId("text").value, { name: "job.json" });

/** A topology that lacks speeds moves on to the dialog that asks for one. */
export async function readFile({ target }) {
  const [file] = target.files;
  if (!file) return;
  const faults = await read(byId("faults"), file, { name: file.name });
  if (faults.some(({ code }) => code === "missing_bandwidth")) {
    const chosen = new DataTransfer();
    chosen.items.add(file);
    byId("topology-file").files = chosen.files;
    put(byId("topology-faults"), [...byId("faults").children]);
    byId("topology-dialog").showModal();
  }
  target.value = byId("examples").value = "";
}

export async function readTopology(event) {
  event.preventDefault();
  const [[file], [demands]] = ["topology-file", "demands-file"].map((id) => byId(id).files);
  const given = OPTIONS.map((name) => [name, byId(`topology-${name}`).value.trim()]);
  const options = { name: file.name, ...Object.fromEntries(given.filter(([, text]) => text)) };
  if (demands) Object.assign(options, { demands: demands.name, split: file.size });
  await read(byId("topology-faults"), new Blob([file, demands ?? ""]), options);
  byId("examples").value = "";
}
