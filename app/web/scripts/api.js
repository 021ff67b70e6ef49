// The public API: keys, problems, event streams that outlast a lost connection, and downloads.

import { h } from "./dom.js";

const KEY = "strikegrid.key";
const RETRY_MS = 1500;
const TRY_LATER = [429, 502, 503, 504];

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.errors = problem.errors ?? [];
  }
}

/** A browser reports a lost connection as a TypeError, which is also what a mistake in this code would be. */
function asRefusal(failure) {
  throw failure instanceof TypeError ? new Refusal({ status: 503, detail: "The service cannot be reached." }) : failure;
}

export const key = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

let asking = null;

export function askForKey(reason) {
  asking ??= new Promise((resolve) => {
    const dialog = document.querySelector("dialog");
    document.querySelector("#key-reason").textContent = reason;
    dialog.oncancel = (event) => key() || event.preventDefault();
    dialog.onclose = () => {
      const field = document.querySelector("#key");
      if (field.value && field.validity.valid) {
        for (const storage of [localStorage, sessionStorage]) storage.removeItem(KEY);
        (document.querySelector("#keep-key").checked ? localStorage : sessionStorage).setItem(KEY, field.value.trim());
      }
      field.value = "";
      asking = null;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/** The reply, or a `Refusal`. `json` is sent as the body. */
export async function send(path, { json, headers, ...options } = {}) {
  for (;;) {
    const authorization = key() ? { Authorization: `Bearer ${key()}` } : {};
    const body = json === undefined ? {} : { method: "POST", body: JSON.stringify(json) };
    const reply = await fetch(path, { ...body, ...options, headers: { ...authorization, ...headers } }).catch(asRefusal);
    if (reply.ok) return reply;
    if (reply.status !== 401) {
      throw new Refusal(await reply.json().catch(() => ({ status: reply.status, detail: `the server answered ${reply.status}` })));
    }
    await askForKey("That key was not accepted.");
  }
}

export const call = async (path, options) => (await send(path, options)).json().catch(asRefusal);

async function* eventsIn(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let piece; !(piece = await reader.read()).done; ) {
    const blocks = (rest + piece.value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: ?(.*)/s, 2)));
      if (fields.event) yield { name: fields.event, id: fields.id, data: JSON.parse(fields.data) };
    }
  }
}

/** Try until the service answers. */
export async function patiently(attempt, signal) {
  for (const banner = document.querySelector("#offline"); ; ) {
    try {
      const answer = await attempt();
      banner.hidden = true;
      return answer;
    } catch (failure) {
      if (signal?.aborted || !TRY_LATER.includes(failure.status)) throw failure;
      banner.hidden = false;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/** Events without end, taken up again after each break. EventSource cannot send a key. */
export async function* events(path, signal) {
  for (let seen = null; ; ) {
    const reply = await patiently(() => send(path, { signal, headers: seen ? { "Last-Event-ID": seen } : {} }), signal);
    try {
      for await (const event of eventsIn(reply)) {
        seen = event.id;
        yield event;
      }
    } catch (failure) {
      if (!(failure instanceof TypeError)) throw failure;
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS / 3));
  }
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const download = async (path, name) => save(await (await send(path)).blob(), name);

export function asCurl(path, request) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const authorization = key() ? ' -H "Authorization: Bearer $STRIKEGRID_API_KEY"' : "";
  return `curl ${quoted(new URL(path, location).href)}${authorization} -H 'Content-Type: application/json' -d ${quoted(JSON.stringify(request))}`;
}
