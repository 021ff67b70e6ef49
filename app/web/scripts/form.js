// The form for a request. Its fields come from the OpenAPI document, and its examples from /v1/capabilities.

import { Refusal, call } from "./api.js";
import { fill, h } from "./dom.js";
import { Field, Group, blame, flattened } from "./fields.js";
import { words } from "./format.js";
import { explain } from "./jobs.js";
import { MarketGroup, PREFIX, aboutSpot, marketNames, marketOptions, marketPath } from "./stored.js";

const unique = (items) => [...new Set(items)];
const isAlike = (one, other) => Object.keys({ ...one, ...other }).every((name) => JSON.stringify(one[name]) === JSON.stringify(other[name]));
const marketIn = (model) => [model?.market].flat()[0];
const section = (title, body) => h("fieldset", null, h("legend", null, title), body);

function picker(label, choices, chosen, onChange) {
  const field = new Field(label, { enum: choices, type: "string" }, chosen, true);
  field.input.addEventListener("change", () => onChange(field.input.value));
  field.node.classList.add("wide");
  return field;
}

export class RequestForm {
  /** `rows` are the capabilities to offer; `method`, if given, is the only one. */
  constructor({ schemas }, rows, { method = null, extra = null, actions, onSubmit }) {
    Object.assign(this, { schemas, rows, method, extra, names: [], stored: null });
    this.body = h("div.stack");
    this.fault = h("div", { hidden: true });
    this.node = h("form.panel.stack", { novalidate: true }, this.body, this.fault, h("div.actions", null, actions));
    this.node.addEventListener("submit", async (event) => {
      event.preventDefault();
      await this.choosing; // or a quick Enter would price under the model before
      this.refuse(null);
      onSubmit(this.value);
    });
    this.listed = marketNames().then((names) => {
      this.names = names;
      this.#offerMarkets();
    });
  }

  #schemaOf(part, type) {
    const { oneOf, anyOf } = this.schemas.PriceRequest.properties[part];
    const references = (oneOf ?? anyOf).flatMap((branch) => branch.oneOf ?? [branch]).filter(({ $ref }) => $ref);
    return references.map(({ $ref }) => this.schemas[$ref.split("/").pop()]).find(({ properties }) => properties.type?.const === type);
  }

  #rowOf(variant, model) {
    const offered = this.rows.filter((row) => row.variant === variant);
    return offered.find((row) => row.model === model) ?? offered[0];
  }

  /** The row's example, on a stored market if `model` names one and the option has an underlying. */
  #exampleOf(row, model) {
    const { option, model: usual } = row.example;
    if (!marketIn(model) || !("spot" in usual)) return row.example;
    const own = Array.isArray(usual.spot) ? model : { ...model, market: marketIn(model), correlation: undefined };
    return { ...row.example, option: aboutSpot(option, this.stored?.model.spot), model: own };
  }

  #offerMarkets() {
    const { input } = this.pickers.model;
    const names = [marketIn(this.groups.model.value) ?? [], this.names].flat().sort();
    const chosen = this.types.model ?? PREFIX + this.groups.model.name;
    input.querySelector("optgroup")?.remove();
    if (names.length && "spot" in this.row.example.model) input.append(h("optgroup", { label: "stored markets" }, marketOptions(names, PREFIX)));
    input.value = chosen;
  }

  async #fetched(market) {
    const [stored] = await Promise.all([call(marketPath(market)).catch((failure) => this.refuse(failure)), this.listed]);
    return stored;
  }

  /** As `show`, and once the request's market is known, again with its spot. */
  async restore(variant, request) {
    this.show(variant, request);
    const market = marketIn(request?.model);
    if (!market) return;
    const stored = await this.#fetched(market);
    if (this.choice) return; // another was chosen meanwhile
    this.stored = stored;
    this.show(this.variant, this.value);
  }

  /** Price under a type of model, or on a market. An example that was left as it was moves to the new spot. */
  choose(choice) {
    this.choice = choice;
    return (this.choosing = this.#change(choice));
  }

  async #change(choice) {
    const market = choice.startsWith(PREFIX) ? choice.slice(PREFIX.length) : null;
    const stored = market && (await this.#fetched(market));
    if (choice !== this.choice) return; // another was chosen meanwhile
    const before = this.value;
    const isUntouched = isAlike(before.option, this.#exampleOf(this.row, before.model).option);
    this.stored = stored;
    const { option, model } = this.#exampleOf(this.#rowOf(this.variant, choice), { market });
    this.show(this.variant, { ...before, model, ...(isUntouched && (market || before.model.market) && { option }) });
  }

  /** Fill the form with a request, or with the example of that variant. */
  show(variant, request = null) {
    const row = this.#rowOf(variant, request?.model.type) ?? this.rows[0];
    request ??= row.example;
    Object.assign(this, { row, variant: row.variant });
    const isOnMarket = Boolean(marketIn(request.model));
    const again = (changes, focus) => {
      this.show(changes.variant ?? this.variant, { ...this.value, ...changes.request });
      this.pickers[focus].input.focus();
    };
    const method = request.method?.type ?? "auto";
    this.pickers = {
      option: picker("example", unique(this.rows.map((one) => one.variant)), row.variant, (chosen) =>
        again({ variant: chosen, request: { ...this.#exampleOf(this.#rowOf(chosen, row.model), this.value.model), method: null } }, "option")),
      model: picker("model", this.rows.filter((one) => one.variant === row.variant).map((one) => one.model), row.model, (chosen) =>
        this.choose(chosen).then(() => this.pickers.model.input.focus())),
      method: picker("method", ["auto", ...unique(this.rows.flatMap((one) => one.methods))], method, (type) =>
        again({ request: { method: { type } } }, "method")),
    };
    this.types = { option: row.option, model: isOnMarket ? undefined : row.model, method };
    const { option, model, method: _, greeks, ...own } = this.schemas.PriceRequest.properties;
    this.groups = {
      option: new Group(this.#schemaOf("option", row.option), request.option),
      model: isOnMarket
        ? new MarketGroup(request.model, this.stored, Array.isArray(row.example.model.spot) && this.names)
        : new Group(flattened(this.#schemaOf("model", row.model), this.schemas), request.model, ["rate", "dividend_yield"]),
      method: new Group(this.#schemaOf("method", method), request.method ?? {}),
      own: new Group({ properties: own }, request, ["tolerance", "max_seconds"]),
    };
    this.greeks = greeks.items.enum.map((name) => h("input", { type: "checkbox", value: name, checked: request.greeks?.includes(name) }));
    this.#offerMarkets();
    this.#draw();
  }

  #draw() {
    const { groups, pickers } = this;
    const checks = h("div.wide", { role: "group", "aria-label": "Greeks" }, this.greeks.map((box) => h("label.check", null, box, box.value)));
    fill(
      this.body,
      section(`Option: ${words(this.types.option)}`, h("div.fields", null, pickers.option.node, groups.option.nodes)),
      section("Market", h("div.fields", null, pickers.model.node, groups.model.nodes)),
      this.extra && section(this.extra.title, h("div.fields", null, this.extra.group.nodes)),
      section("Accuracy", h("div.fields", null, !this.method && [pickers.method.node, groups.method.nodes, checks], groups.own.nodes)),
    );
  }

  get value() {
    const part = (name) => ({ type: this.types[name], ...this.groups[name].value });
    const greeks = this.greeks.filter((box) => box.checked).map((box) => box.value);
    const chosen = this.types.method === "auto" ? {} : { method: part("method") };
    return { option: part("option"), model: part("model"), ...chosen, ...(greeks.length ? { greeks } : {}), ...this.groups.own.value };
  }

  /** Show a failure, each error beside its field; null clears them. */
  refuse(failure) {
    const groups = { ...this.groups, ...(this.extra && { [this.extra.name]: this.extra.group }) };
    const all = [...Object.values(groups).flatMap((group) => group.fields), ...Object.values(this.pickers)];
    const fieldOf = ([part, name, inner]) => groups[part]?.find(`${name}.${inner}`) ?? groups[part]?.find(name) ?? this.pickers[part] ?? groups.own.find(part) ?? groups[part]?.fields[0];
    const errors = failure?.errors ?? [];
    const unplaced = blame(all, errors, fieldOf);
    const rest = errors.length ? unplaced.map((detail) => explain(new Refusal({ detail }))) : failure ? [explain(failure)] : [];
    fill(this.fault, rest).hidden = !rest.length;
  }
}
