// The Markets view, at #/markets/NAME for a stored market, and #/markets/NAME/JOB for the calibration that makes it.

import { call, save, send } from "./api.js";
import { button, fill, h, labelled, notes, panel, reveal, table } from "./dom.js";
import { Group } from "./fields.js";
import { fitFacts, fitPanels, modelFacts, modelPanels } from "./fit.js";
import { brief, words } from "./format.js";
import { downloads, explain, follow, jobPath, latestOnly, remember, requestOf, rowsOf } from "./jobs.js";
import { dateOf } from "./quotes.js";
import { marketPath } from "./stored.js";
import { FileForm, asTexts, describedBy, readingGroup } from "./upload.js";

const MOST_QUOTES = 100_000; // that are fetched to be drawn
const LONGEST_SUGGESTION = 60;
const ASKED = ["model", "market"];
const LACKED = ["exercise", "spot", "rate", "valuation_date", "dividend_yield", "underlying"];
const SAMPLE = "ACME.csv";
const INTRODUCTION =
  "A market is a model fitted to one underlying's quotes, and stored under a name. Drop an exchange's chain or a grid of volatilities, or try the example, to see each smile, the term structure and the local volatility.";

const linkTo = (view, ...parts) => `#/${view}/${parts.map(encodeURIComponent).join("/")}`;
const isSameModel = (one, other) => JSON.stringify(one?.model) === JSON.stringify(other?.model);

function unlessMissing(failure) {
  if (failure.status !== 404) throw failure;
  return null;
}

/** The file's name without its endings, numbered if need be, so that a drop never replaces a market unasked. */
function suggestedName(file, taken) {
  const stem = file.name.replace(/(\.[a-z]\w{1,6})+$/i, "").replace(/[\p{C}\s]+/gu, " ");
  const plain = [...stem].slice(0, LONGEST_SUGGESTION).join("").replace(/^[. ]+/, "").trim() || "market";
  let name = plain;
  for (let number = 2; taken.includes(name); number++) name = `${plain} ${number}`;
  return name;
}

function chainForm(service, takenNames, onSend, signal) {
  const route = service.paths["/v1/calibrations"].post;
  const [asked, lacked] = [describedBy(route, (name) => ASKED.includes(name)), asTexts(LACKED)];
  lacked.properties.exercise = { type: "string", enum: ["european", "american"] };
  const groups = {
    Fit: new Group(asked, {}, ASKED),
    "For what the chain leaves out": new Group(lacked, {}, LACKED.slice(0, 4)),
    ...readingGroup(route, ASKED, []),
  };
  const { input, node } = groups.Fit.find("market");
  const warning = h("span", { role: "status" });
  const warn = () => fill(warning, takenNames().includes(input.value.trim()) && "A new fit will replace it.");
  Object.assign(input, { placeholder: "the file's name", oninput: warn });
  node.append(warning);
  let suggestion = "";
  const suggest = (file) => (suggestion = input.value = suggestedName(file, takenNames()));
  const form = new FileForm({
    label: "Chain file",
    prompt: "Drop an option chain here: CSV, xlsx, JSON or Parquet",
    groups,
    placeholder: "column.volatility=IV",
    action: "Calibrate",
    sample: async () => {
      if (takenNames().includes(input.value.trim())) input.value = ""; // made-up quotes replace no market
      return new File([await (await send("web/chain.csv")).blob()], SAMPLE);
    },
    onFile: (file) => [suggestion, ""].includes(input.value) && suggest(file),
    onSend: (file, query) => {
      if (!query.get("market")) query.set("market", suggest(file));
      onSend(file, query);
    },
  }, signal);
  return { form, warn };
}

export function marketsView(service, [name, jobId], signal) {
  const run = latestOnly(signal);
  const [bar, answer, below, shelf] = [h("div", { hidden: true }), h("div.stack"), h("div.stack"), h("div.stack")];
  const top = panel("Market", bar, answer);
  const output = h("div.stack", null, top, below);
  const say = (...nodes) => (fill(answer, nodes), fill(below));
  const act = (task) => run(task, (failure) => say(explain(failure)));
  let markets = [];

  function turnTo(chosen) {
    name = chosen;
    fill(top.querySelector("h2"), name || "Market");
  }

  async function list() {
    markets = await call("v1/markets", { signal }).catch((failure) => void fill(shelf, explain(failure))) ?? markets;
    const link = (market) => h("a", { href: linkTo("markets", market.name), "aria-current": market.name === name && "true" }, market.name);
    const actions = (market) => [
      labelled(`Price on ${market.name}`, h("a", { href: linkTo("price", "market", market.name) }, "Price")),
      labelled(`Delete ${market.name}`, button("Delete", () => remove(market.name), ".quiet")),
    ];
    const about = (market) => h("div.muted", null, [words(market.type), dateOf({ expiry: market.valuation_date })].filter(Boolean).join(", "));
    const columns = [["market", (market) => [link(market), about(market)], ".breakable"], ["actions", actions, ".number.spaced"]];
    if (markets.length) fill(shelf, table("Stored markets", columns, markets));
    else if (!shelf.querySelector(".fault")) fill(shelf, h("p.muted", null, "There are none yet."));
    warn();
  }

  async function remove(doomed) {
    if (!confirm(`Delete the market "${doomed}"? A book's positions on it will have no price.`)) return;
    try {
      await send(marketPath(doomed), { method: "DELETE" }).catch(unlessMissing);
    } catch (failure) {
      return shelf.append(explain(failure));
    }
    if (doomed === name) {
      history.pushState(null, "", "#/markets");
      turnTo(undefined);
      act(async () => say(h("p.muted", null, INTRODUCTION)));
    }
    await list();
  }

  /** What can be done with a market. One that is no longer stored must be stored again to be priced on. */
  function uses({ model, valuation_date, day_count, calendar }, isStored = true) {
    const market = { model, valuation_date, day_count, calendar };
    const download = button("Download the market", () => save(new Blob([JSON.stringify(market)], { type: "application/json" }), `${name}.json`));
    const links = [h("a.button.primary", { href: linkTo("price", "market", name) }, "Price on it"), h("a.button", { href: linkTo("batch", "market", name) }, "Price a file on it")];
    const store = () => send(marketPath(name), { method: "PUT", json: market }).then(() => (fill(row, links, download), list()), (failure) => row.append(explain(failure)));
    const lapsed = [notes(["This fit is no longer the market of this name."]), button("Store it under this name", store)];
    const row = h("div.actions", null, isStored ? links : lapsed, download);
    return row;
  }

  async function showFit({ id, result }, stored, own) {
    const warnings = result.warnings.length > 0 && h("ul.note", { "aria-label": "Warnings" }, result.warnings.map((warning) => h("li", null, warning)));
    say(modelFacts(result), warnings, h("p.muted", { role: "status" }, "Fetching the quotes…"));
    const quotes = await rowsOf(id, { limit: MOST_QUOTES }, own);
    const partial = quotes.length < result.quotes && notes([`Only the first ${brief(MOST_QUOTES)} quotes are drawn; the download has all.`]);
    const files = downloads(`${jobPath(id)}/results`, `${name} quotes`, ["csv", "xlsx", "json", "parquet"], "Each quote's fit");
    say(modelFacts(result), fitFacts(result, quotes), warnings, partial, h("div.actions.apart", null, uses(result, isSameModel(stored, result)), files));
    fill(below, fitPanels(result, quotes));
  }

  async function watch(id, own) {
    say();
    const job = await follow(id, bar, own);
    if (!job.result) return say(notes(["Cancelled."]));
    const [stored] = await Promise.all([call(marketPath(name), { signal: own }).catch(unlessMissing), list()]);
    if (isSameModel(stored, job.result)) remember(marketPath(name), id);
    await showFit(job, stored, own);
  }

  /** On the device that fitted it, a market opens with its quotes for as long as their job is kept. */
  async function open(own) {
    const [stored, id] = [await call(marketPath(name), { signal: own }), requestOf(marketPath(name))];
    const job = id && (await call(jobPath(id), { signal: own }).catch(unlessMissing));
    if (isSameModel(stored, job?.result)) return showFit(job, stored, own);
    say(modelFacts(stored), uses(stored), h("p.muted", null, "A stored market keeps its model, but no quotes. Calibrate again to see the smiles."));
    fill(below, modelPanels(stored.model));
  }

  function upload(file, query) {
    turnTo(query.get("market"));
    say(h("p.muted", { role: "status" }, "Reading the chain…"));
    run(async (own) => {
      const job = await call(`v1/calibrations?${query}`, { method: "POST", body: file, signal: own });
      // A fit that another replaces must not go on to store its market over the other's.
      const cancel = () => signal.aborted || call(jobPath(job.id), { method: "DELETE" }).catch(() => {});
      own.addEventListener("abort", cancel);
      history.pushState(null, "", linkTo("markets", name, job.id));
      reveal(output);
      await watch(job.id, own).finally(() => own.removeEventListener("abort", cancel));
    }, (failure) => say(form.refuse(failure)));
  }

  const { form, warn } = chainForm(service, () => markets.map((market) => market.name), upload, signal);
  turnTo(name);
  list();
  if (name) {
    output.classList.add("first");
    act(jobId ? (own) => watch(jobId, own) : open);
  } else say(h("p.muted", null, INTRODUCTION));
  return [h("div.stack", null, form.node, panel("Stored markets", shelf)), output];
}
