// Ties the page together: starting points, running and following a job, and the earlier jobs.

import { byId, html, notice, put, quietButton, redraw, table, tableRow } from "./dom.js";
import { form, load, measure, methods, showFaults } from "./editor.js";
import { readFile, readText, readTopology } from "./files.js";
import { Report } from "./report.js";
import { headline, isDone, resultView, subject, verdict } from "./result.js";
import {
  Problem,
  apiKey,
  call,
  get,
  post,
  postJson,
  rememberKey,
  sleep,
  snapshots,
} from "./server.js";
import { asCurl, asPython } from "./snippets.js";

const PAGE_SIZE = 8;
const RETRY_MS = 1000;
const REFRESH_MS = 3000;
const MOST_TRAIL = 400;

// The job document in the answer card, and the means to stop following it.
let shown = null;
let following = new AbortController();
let history = { jobs: [], next: null };
let needsKey = false;
const report = new Report();
// The list comes without the jobs, which may be large. These are the ones that were shown.
const subjects = new Map();

/** An event handler whose refusals reach the user. */
const guarded =
  (act) =>
  async (...given) => {
    try {
      await act(...given);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      if (error.status === 401) askForKey(apiKey() && "The server does not accept this key.");
      else showFaults(error.faults);
    }
  };

function askForKey(complaint) {
  put(byId("key-fault"), complaint ? notice("bad", complaint) : null);
  byId("key").value = "";
  if (!byId("key-dialog").open) byId("key-dialog").showModal();
}

function badge([tone, text], element = html("span")) {
  element.className = `badge ${tone}`;
  if (element.textContent !== text) element.textContent = text;
  return element;
}

function show(job, trail) {
  shown = job;
  const hadFocus = document.activeElement === byId("cancel");
  badge(verdict(job), byId("status"));
  const [top, rest] = resultView(job, trail);
  put(byId("summary"), top);
  put(byId("evidence"), rest);
  if (!report.element.isConnected) byId("summary").after(report.element);
  report.show(job);
  byId("cancel").hidden = isDone(job);
  byId("save-json").hidden = byId("save-csv").hidden = !job.result;
  if (hadFocus && isDone(job)) byId("run").focus();
}

function extend(trail, progress) {
  if (!progress?.interval || progress.runs === trail.at(-1)?.runs) return trail;
  const kept = trail.length < MOST_TRAIL ? trail : trail.filter((_, at) => at % 2 === 0);
  return [...kept, progress];
}

/** Show a job until it is done or another takes its place, through any restart of the server. */
async function follow(job) {
  following.abort();
  following = new AbortController();
  const { signal } = following;
  let trail = [];
  subjects.set(job.id, subject(job));
  window.history.replaceState(null, "", `#${job.id}`);
  show(job, trail);
  guarded(refreshHistory)();
  if (isDone(job)) return;
  while (!signal.aborted) {
    try {
      for await (const now of snapshots(job.id, signal)) {
        if (signal.aborted) return;
        trail = extend(trail, now.progress);
        show({ ...now, job: job.job }, trail);
        if (isDone(now)) return refreshHistory();
      }
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 404)
        return show({ ...job, status: "failed", error: error.faults[0] }, []);
      if (!(error instanceof Problem) || error.status === 401) throw error;
      badge(["warn", "reconnecting"], byId("status"));
    }
    await sleep(RETRY_MS);
  }
}

async function open(id) {
  const job = await get(`v1/jobs/${id}`);
  load(job.job);
  await follow(job);
}

async function refreshHistory(size = Math.max(history.jobs.length, PAGE_SIZE)) {
  history = await get(`v1/jobs?brief=true&limit=${Math.min(size, 1000)}`);
  const button = (text, at, act, label) => quietButton(text, at, guarded(act), label);
  const rows = history.jobs.map((job) => {
    const time = new Date(job.created_at).toLocaleString([], {
      dateStyle: "short",
      timeStyle: "short",
    });
    const remove = async () => {
      if (!confirm(`Delete the job of ${time}?`)) return;
      await call(`v1/jobs/${job.id}`, { method: "DELETE" });
      await refreshHistory();
    };
    return tableRow(
      [
        button(time, job.id, () => open(job.id), `Open the job of ${time}`),
        subjects.get(job.id) ?? subject(job),
        job.error ? "" : headline(job),
        badge(verdict(job)),
        button("×", `${job.id}-`, remove, `Delete the job of ${time}`),
      ],
      job.id === shown?.id,
    );
  });
  redraw(
    byId("history"),
    rows.length
      ? table(["Submitted", "Question", "Answer", "", ""], rows)
      : html("p", { class: "muted" }, "None yet."),
    history.next && button("Show more", "more", () => refreshHistory(size + 3 * PAGE_SIZE)),
  );
}

async function run() {
  showFaults([]);
  const job = await postJson("v1/jobs", form.job);
  const followed = follow(job);
  byId("status").scrollIntoView({ block: "nearest" });
  await followed;
}

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function showText(title, text, isEditable) {
  byId("text-title").textContent = title;
  Object.assign(byId("text"), { value: text, readOnly: !isEditable });
  byId("apply").hidden = !isEditable;
  put(byId("text-faults"));
  byId("text-dialog").showModal();
  byId("text").setSelectionRange(0, isEditable ? 0 : text.length);
  byId("text").scrollTo(0, 0);
}

/** Only a secure page may write to the clipboard; on any other, the text is left selected. */
async function copy(write) {
  const text = write(form.job, new URL(".", location).href.slice(0, -1), needsKey);
  const copied = await navigator.clipboard?.writeText(text).then(
    () => true,
    () => false,
  );
  showText(copied ? "Copied to the clipboard" : "Press Ctrl+C to copy", text, false);
}

async function resume() {
  await Promise.all([refreshHistory(), measure()]);
  const id = location.hash.slice(1);
  if (/^\w+$/.test(id) && id !== shown?.id) await open(id);
}

function listen(examples) {
  const on = (id, event, act) => byId(id).addEventListener(event, guarded(act));
  on("examples", "change", ({ target }) => target.value && load(examples[target.value]));
  on("open", "click", () => byId("file").click());
  on("file", "change", readFile);
  on("topology", "click", () => byId("topology-dialog").showModal());
  on("topology-dialog", "submit", readTopology);
  on("topology-close", "click", () => byId("topology-dialog").close());
  on("edit-json", "click", () =>
    showText("The job as JSON", JSON.stringify(form.job, null, 2), true),
  );
  on("apply", "click", readText);
  on("job", "submit", (event) => (event.preventDefault(), run()));
  on("cancel", "click", () => post(`v1/jobs/${shown.id}/cancel`));
  on("as-curl", "click", () => copy(asCurl));
  on("as-python", "click", () => copy(asPython));
  on("save-json", "click", () =>
    save(`rareq-${shown.id}.json`, new Blob([JSON.stringify(shown.result, null, 2)])),
  );
  on("save-csv", "click", async () =>
    save(`rareq-${shown.id}.csv`, await (await call(`v1/jobs/${shown.id}/result.csv`)).blob()),
  );
  on("change-key", "click", () => askForKey());
  on("key-dialog", "submit", () => (rememberKey(byId("key").value.trim()), resume()));
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    if (document.querySelector("dialog[open]")) return;
    event.preventDefault();
    byId("run").click();
  });
  // Jobs other than the one that is shown have no stream.
  setInterval(() => history.jobs.every(isDone) || refreshHistory().catch(() => {}), REFRESH_MS);
}

await guarded(async () => {
  const [examples, api] = await Promise.all([get("web/examples.json"), get("openapi.json")]);
  methods.push(...api.components.schemas.Method.properties.name.enum);
  needsKey = Boolean(api.paths["/v1/jobs"].post.security);
  byId("change-key").hidden = !needsKey;
  put(
    byId("examples"),
    html("option", { value: "" }, "Start from an example…"),
    Object.keys(examples).map((name) => html("option", { value: name }, name)),
  );
  load(Object.values(examples)[0]);
  listen(examples);
  if (needsKey && !apiKey()) askForKey();
  else await resume();
})();
