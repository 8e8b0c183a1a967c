// Calls to the server that this page came from.

const KEY = "rareq-api-key";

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

export async function call(path, { headers = {}, ...options } = {}) {
  const key = apiKey() ? { Authorization: `Bearer ${apiKey()}` } : {};
  let response;
  try {
    response = await fetch(path, { ...options, headers: { ...key, ...headers } });
  } catch {
    throw new Problem(0, "The server cannot be reached.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `The server answered ${response.status}.`;
  throw new Problem(response.status, detail, problem.errors);
}

export const get = async (path) => (await call(path)).json();

export const post = async (path, body, headers) =>
  (await call(path, { method: "POST", body, headers })).json();

export const postJson = (path, data) =>
  post(path, JSON.stringify(data), { "Content-Type": "application/json" });

/** The job's snapshots, until the stream ends. EventSource could not send the key. */
export async function* snapshots(id, signal) {
  const response = await call(`v1/jobs/${id}/events`, { signal });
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
