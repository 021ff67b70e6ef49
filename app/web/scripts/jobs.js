// Following a job: a progress bar with a cancel button, and what every view does with a failure.

import { Refusal, call, download, events, patiently, send } from "./api.js";
import { button, fault, fill, h } from "./dom.js";

const REMEMBERED = "strikegrid.requests";
const MOST_REMEMBERED = 30;
const ENDED = ["done", "failed", "cancelled"];

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

/** The job once it has ended. `bar` shows its progress meanwhile; a failed one throws its problem. */
export async function follow(id, bar, signal, onProgress = () => {}, polls = false) {
  const [status, progress] = [h("span.muted", { role: "status" }, "Queued"), h("progress", { max: 1, "aria-label": "Progress" })];
  const cancel = button("Cancel", () => call(jobPath(id), { method: "DELETE" }).catch((failure) => bar.append(explain(failure))));
  const row = h("div.actions", null, status, progress, cancel);
  fill(bar, row).hidden = false;
  try {
    for await (const job of polls ? polled(id, signal) : streamed(id, signal)) {
      if (job.problem) throw new Refusal(job.problem);
      if (ENDED.includes(job.status)) return job;
      status.textContent = job.status === "queued" ? "Queued" : `Running, ${Math.floor(100 * job.progress)} %`;
      if (job.progress) progress.value = job.progress;
      onProgress(job);
    }
  } finally {
    if (bar.contains(row)) bar.hidden = true;
  }
}

async function* streamed(id, signal) {
  for await (const event of events(`${jobPath(id)}/events`, signal)) yield event.data;
}

/** For a batch, whose stream would carry every row. */
async function* polled(id, signal) {
  for (;;) yield patiently(() => call(`${jobPath(id)}?wait=0.4`, { signal }), signal);
}

/** The rows of a job's results that this query picks. */
export async function rowsOf(id, query, signal) {
  const reply = await send(`${jobPath(id)}/results?${new URLSearchParams({ format: "jsonl", ...query })}`, { signal });
  return (await reply.text()).split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

export function explain(failure) {
  if (failure.name === "AbortError") return "";
  if (!(failure instanceof Refusal)) throw failure;
  return fault(failure.message);
}

/** Runs one task at a time: starting another, or leaving the view, aborts the last. */
export function latestOnly(signal) {
  let current = null;
  signal.addEventListener("abort", () => current?.abort());
  return (task, onFailure) => {
    current?.abort();
    const own = (current = new AbortController());
    return task(own.signal).catch((failure) => own.signal.aborted || onFailure(failure));
  };
}

export function downloads(path, name, formats = ["csv", "xlsx", "json"], caption = "Download") {
  const row = h("div.actions", null, h("span.muted", null, caption));
  const fetchAs = (format) => async ({ target }) => {
    target.disabled = true;
    await download(`${path}?format=${format}`, `${name}.${format}`).catch((failure) => row.append(explain(failure)));
    target.disabled = false;
  };
  row.append(...formats.map((format) => button(format.toUpperCase(), fetchAs(format))));
  return row;
}

// A job's URL works anywhere. On the device that made it, the form comes back too.
const remembered = () => JSON.parse(localStorage.getItem(REMEMBERED) ?? "[]");

export const requestOf = (id) => remembered().find(([known]) => known === id)?.[1];

export function remember(id, request) {
  try {
    localStorage.setItem(REMEMBERED, JSON.stringify([[id, request], ...remembered()].slice(0, MOST_REMEMBERED)));
  } catch {
    localStorage.removeItem(REMEMBERED); // it is full
  }
}
