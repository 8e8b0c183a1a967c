// Calls to the server that this page came from.

const KEY = "rareq-api-key";
const MOST_WAIT_SECONDS = 3;

/** A refusal, or with status 0, no answer at all. `faults` is never empty. */
export class Problem extends Error {
  constructor(status, detail, faults = []) {
    super(detail);
    this.status = status;
    this.faults = faults.length ? faults : [{ pointer: "", detail }];
  }
}

export const apiKey = () => sessionStorage.getItem(KEY);
export const rememberKey = (key) => sessionStorage.setItem(KEY, key);

export const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** A busy server is asked again, when it says to. */
export async function call(path, { headers = {}, ...options } = {}, retries = 2) {
  const key = apiKey() ? { Authorization: `Bearer ${apiKey()}` } : {};
  let response;
  try {
    response = await fetch(path, { ...options, headers: { ...key, ...headers } });
  } catch {
    throw new Problem(0, "The server cannot be reached.");
  }
  if (response.ok) return response;
  if (response.status === 429 && retries) {
    await sleep(1000 * Math.min(+response.headers.get("Retry-After") || 1, MOST_WAIT_SECONDS));
    return call(path, { headers, ...options }, retries - 1);
  }
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `The server answered ${response.status}.`;
  throw new Problem(response.status, detail, problem.errors);
}

export const get = async (path) => (await call(path)).json();

export const post = async (path, body, headers) =>
  (await call(path, { method: "POST", body, headers })).json();

export const postJson = (path, data) =>
  post(path, JSON.stringify(data), { "Content-Type": "application/json" });

/** The job's snapshots without the job itself, until the stream ends. EventSource could not send the key. */
export async function* snapshots(id, signal) {
  const response = await call(`v1/jobs/${id}/events?brief=true`, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const events = (rest + value).split("\n\n");
    rest = events.pop();
    for (const event of events) if (event.startsWith("data: ")) yield JSON.parse(event.slice(6));
  }
}

/** The loads of a network and the places of its routers; none for one that is half typed. */
export const survey = (network) =>
  postJson("page/survey", network).catch(() => ({ loads: [], routers: [] }));
