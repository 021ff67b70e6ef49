// Stored markets, as the other views offer them.

import { call } from "./api.js";
import { h } from "./dom.js";
import { Group } from "./fields.js";

export const PREFIX = "market:"; // of a market in a list of models
const EXAMPLE_SPOT = 100;
const LEVELS = ["strike", "lower", "upper"];
const OVERRIDES = ["spot", "rate", "dividend_yield"];

export const marketPath = (name) => `v1/markets/${encodeURIComponent(name)}`;

/** A form can do without them, so a failure only leaves it none. */
export const marketNames = () => call("v1/markets").then((markets) => markets.map(({ name }) => name), () => []);

export const marketOptions = (names, prefix = "") => [...new Set(names)].map((name) => h("option", { value: prefix + name }, name));

/** An example's option, with its strike and barriers moved to round numbers about this spot. */
export function aboutSpot(option, spot = EXAMPLE_SPOT) {
  const moved = (level) => Number(((level * [spot].flat()[0]) / EXAMPLE_SPOT).toPrecision(3));
  const levels = LEVELS.filter((name) => name in option).map((name) => [name, moved(option[name])]);
  const constants = option.constants?.K ? { constants: { ...option.constants, K: moved(option.constants.K) } } : {};
  return { ...option, ...Object.fromEntries(levels), ...constants };
}

/** What a request may say beside a market's name. For an option on several assets, `others` may be ticked to join it. */
export class MarketGroup extends Group {
  constructor(model, stored, others) {
    const [name, ...joined] = [model.market].flat();
    const perAsset = (own) => ({ anyOf: [{ type: "number" }, { type: "array" }], description: own });
    const properties = Object.fromEntries(OVERRIDES.map((field) => [field, perAsset("In place of the market's")]));
    super({ properties: { ...properties, ...(others && { correlation: perAsset("Between the markets") }) } }, model, ["spot", "correlation"]);
    this.name = name;
    this.find("spot").input.placeholder = [stored?.model.spot ?? []].flat().map((spot) => Number(spot.toPrecision(8))).join(", ");
    const offered = others ? [...new Set([...joined, ...others])].filter((other) => other !== name) : [];
    this.boxes = offered.map((other) => h("input", { type: "checkbox", value: other, checked: joined.includes(other) }));
    const checks = this.boxes.map((box) => h("label.check", null, box, box.value));
    if (checks.length) this.nodes.unshift(h("div.wide", { role: "group", "aria-label": "Further assets" }, h("div.field", null, "further assets"), checks));
  }

  get value() {
    const joined = this.boxes.filter((box) => box.checked).map((box) => box.value);
    return { market: joined.length ? [this.name, ...joined] : this.name, ...super.value };
  }
}
