// The Books view.

import { Refusal, call, events, send } from "./api.js";
import { Chart } from "./charts.js";
import { button, facts, fill, h, notes, panel, table } from "./dom.js";
import { Group, blame } from "./fields.js";
import { bound, brief, clock, supported } from "./format.js";
import { downloads, explain } from "./jobs.js";
import { headline } from "./price.js";

const SHOWN_POSITIONS = 500;
const SHOWN_DELTAS = 12;
const REFRESH_MS = 200;
const LEAST_SECONDS = 15; // across the chart
const [MONEY, PRICE] = [0.01, 0.0001]; // the last decimals shown

const pathOf = (name) => `v1/books/${encodeURIComponent(name)}`;
const linkOf = (name) => `#/books/${encodeURIComponent(name)}`;
const money = (value, error, least = MONEY) => (value == null ? "–" : supported(value, Math.max(error, least)));

const POSITIONS = [
  ["position", (held) => held.label ?? held.request.option.type],
  ["symbols", (held) => held.symbols.join(", "), ".roomy"],
  ["spot", (held) => brief(held.state?.spots.slice(0, 3) ?? []), ".number.roomy"],
  ["quantity", (held) => brief(held.quantity), ".number"],
  ["price", (held) => money(held.result?.price, held.result?.error, PRICE), ".number"],
  ["value", (held) => money(held.value, Math.abs(held.quantity) * held.result?.error), ".number"],
  ["notes", (held) => held.problem?.detail ?? [...(held.state?.knocked ? ["barrier hit"] : []), ...(held.result?.warnings ?? [])].join("; "), ".roomy"],
];

function shelf(books, chosen) {
  const link = ({ name }) => h("a", { href: linkOf(name), "aria-current": name === chosen && "true" }, name);
  const columns = [["book", link], ["value", (book) => money(book.value, book.error), ".number"]];
  return books.length ? table("Books", columns, books) : h("p.muted", null, "There are no books yet. Save the example below.");
}

function editor(service, name, book) {
  const example = Object.values(service.paths["/v1/books/{name}"].put.requestBody.content["application/json"].examples)[0].value;
  const positions = (book ?? example).positions.map(({ label, quantity, symbols, request }) => ({ label, quantity, symbols, request }));
  const group = new Group({ properties: { name: { type: "string" } }, required: ["name"] }, { name: name ?? "equity desk" });
  const text = h("textarea", { rows: 10, spellcheck: "false", "aria-label": "Positions, as JSON" }, JSON.stringify({ positions }, null, 1));
  const fault = h("div");
  const act = (task) => task().catch((failure) => fill(fault, explain(failure)));
  const go = (hash) => (location.hash === hash ? dispatchEvent(new Event("hashchange")) : (location.hash = hash));

  async function save() {
    const chosen = group.value.name;
    if (!chosen || chosen.includes("/") || /^\.+$/.test(chosen)) throw new Refusal({ detail: "name: should be some text with no slash" });
    await send(pathOf(chosen), { method: "PUT", body: text.value });
    go(linkOf(chosen));
  }

  async function remove() {
    if (!confirm(`Delete the book "${name}" and its history?`)) return;
    await send(pathOf(name), { method: "DELETE" });
    go("#/books");
  }

  const actions = h("div.actions", null, h("button", null, "Save the book"), book && button("Delete", () => act(remove)));
  const form = h("form.stack", { onsubmit: (event) => (event.preventDefault(), act(save)) }, group.nodes, text, fault, actions);
  return book ? h("details.panel", null, h("summary", null, "Edit the positions, or save them under a new name"), form) : panel("New book", form);
}

function quoter(service, book) {
  const [symbol] = book.positions.flatMap((held) => held.symbols);
  const group = new Group(service.schemas.MarketQuote, { symbol }, ["volatility"]);
  const said = h("div", { role: "status" });

  async function post(event) {
    event.preventDefault();
    try {
      const taken = await call("v1/quotes", { json: { quotes: [group.value] } });
      blame(group.fields, [], () => null);
      fill(said, notes(taken.unknown_symbols.map((unknown) => `No book holds ${unknown}.`)));
    } catch (failure) {
      blame(group.fields, failure.errors ?? [], (path) => group.find(path.at(-1)));
      fill(said, !failure.errors?.length && explain(failure));
    }
  }

  return panel("Quote", h("form.stack", { onsubmit: post }, h("div.fields.thirds", null, group.nodes), h("div.actions", null, h("button.primary", null, "Send the quote"), said)));
}

function totals(book) {
  if (book.value === null) return h("p.muted", null, "Valuing…");
  const deltas = Object.entries(book.delta).slice(0, SHOWN_DELTAS).map(([symbol, delta]) => [`delta ${symbol}`, brief(delta)]);
  const top = headline({ price: book.value, error: Math.max(book.error, MONEY) });
  top.lastChild.textContent = `± ${bound(book.error)}`;
  return [top, facts({ "as of": clock(book.time), positions: brief(book.positions.length), ...Object.fromEntries(deltas) }), notes(book.warnings.slice(0, SHOWN_DELTAS))];
}

async function watch(name, first, output, onChange, signal) {
  const [top, positions, history] = [h("div.stack"), h("div.stack"), [[], []]];
  const chart = new Chart("The book's value over time", "time", [{ label: "value", paths: uPlot.paths.stepped({ align: 1 }) }], {
    isTime: true,
    scales: { x: { range: (_, low, high) => [Math.min(low, high - LEAST_SECONDS), high + 0.03 * Math.max(high - low, LEAST_SECONDS)] } },
  });
  const show = (book) => {
    fill(top, totals(book));
    const more = book.positions.length > SHOWN_POSITIONS && h("p.muted", null, `The first ${SHOWN_POSITIONS} are shown.`);
    fill(positions, table("Positions", POSITIONS, book.positions.slice(0, SHOWN_POSITIONS), (held) => (held.problem ? ".bad" : "")), more);
    onChange(book);
  };
  fill(output, panel(name, top, chart.node, downloads(`${pathOf(name)}/history`, "history")), panel("Positions", positions));
  show(first);

  let [timer, shown] = [null, first.revision];
  async function refresh() {
    timer = null;
    chart.set(...history);
    const book = await call(pathOf(name), { signal }).catch(() => null); // the stream reports what is wrong
    if (book?.revision > shown) show(book);
    shown = Math.max(shown, book?.revision ?? 0);
  }
  for await (const { data } of events(`${pathOf(name)}/events`, signal)) {
    history[0].push(Date.parse(data.time) / 1000);
    history[1].push(data.value);
    timer ??= setTimeout(refresh, REFRESH_MS);
  }
}

export function booksView(service, [name], signal) {
  const [side, output, list] = [h("div.stack"), h("div.stack.first"), h("div")];

  async function open() {
    const books = await call("v1/books", { signal });
    name ??= books[0]?.name;
    fill(side, panel("Books", fill(list, shelf(books, name))));
    if (!books.some((book) => book.name === name)) {
      output.classList.remove("first");
      side.append(editor(service, name, null));
      return fill(output, panel("Book", h("p.muted", null, "A book is a list of positions. Each quote reprices those on its symbol, and adds to the book's history.")));
    }
    const book = await call(pathOf(name), { signal });
    side.append(quoter(service, book), editor(service, name, book));
    await watch(name, book, output, (latest) => fill(list, shelf(books.map((one) => (one.name === name ? latest : one)), name)), signal);
  }

  open().catch((failure) => signal.aborted || fill(output, panel("Book", explain(failure))));
  return [side, output];
}
