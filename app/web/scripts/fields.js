// Inputs made from JSON Schema, and the text in them as values.

import { h } from "./dom.js";
import { words } from "./format.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const LONG_TEXT = 16;
const FIRST = ["right", "strike", "maturity", "symbol", "spot", "volatility", "correlation"];
const MARKS = { ".": "point", ",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe" };
let serial = 0;

const branches = (schema) => (schema.anyOf ?? schema.oneOf)?.flatMap(branches) ?? [schema];

function scalarOf(text) {
  const bare = text.replace("−", "-").replace(/\s*%$/, "");
  if (!NUMBER.test(bare) || !Number.isFinite(Number(bare))) return text;
  return text.endsWith("%") ? Number((Number(bare) / 100).toPrecision(15)) : Number(bare);
}

/** A list's entries. A comma inside parentheses belongs to a formula. */
function itemsOf(text) {
  const items = [""];
  let depth = 0;
  for (const character of text) {
    depth += (character === "(") - (character === ")");
    if (depth <= 0 && ",|".includes(character)) items.push("");
    else items[items.length - 1] += character;
  }
  return items.map((item) => item.trim());
}

/** What cannot be read is sent as text, so that the service says what is wrong with it. */
function valueOf(text, kinds) {
  if (kinds.size === 1 && kinds.has("string")) return text;
  if (/^[[{]/.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      return text;
    }
  }
  const rule = /^every\s+(\S+)$/i.exec(text);
  if (rule && kinds.has("object")) return { every: rule[1] };
  const items = itemsOf(text).map(scalarOf);
  const standsAlone = kinds.has("number") || (kinds.has("integer") && Number.isInteger(items[0])) || /^[a-z_]+\d?$/i.test(text);
  return items.length === 1 && (standsAlone || !kinds.has("array")) ? items[0] : items;
}

function textOf(value) {
  if (value == null) return "";
  const isPlainList = Array.isArray(value) && value.length > 1 && value.every((entry) => typeof entry !== "object");
  return isPlainList ? value.join(", ") : typeof value === "object" ? JSON.stringify(value) : String(value);
}

export class Field {
  constructor(name, schema, value, isRequired = false) {
    const options = branches(schema).filter((branch) => branch.type !== "null");
    this.name = name;
    this.kinds = new Set(options.map((branch) => branch.type ?? "object"));
    const choices = options.every((branch) => branch.enum) ? options.flatMap((branch) => branch.enum) : null;
    const id = `field-${serial++}`;
    const shared = { id, name, title: schema.description, "aria-describedby": `${id}-fault` };
    if (this.kinds.has("boolean") || choices) {
      const all = choices ?? [false, true];
      const blank = !isRequired && schema.default == null && h("option", { value: "" }, schema.blank ?? "auto");
      this.input = h("select", shared, blank, all.map((choice) => h("option", { value: choice }, choices ? MARKS[choice] ?? words(choice) : choice ? "yes" : "no")));
      this.input.value = value ?? schema.default ?? (isRequired ? all[0] : "");
      this.fallback = isRequired ? undefined : schema.default;
    } else {
      const typing = { autocomplete: "off", autocapitalize: "off", spellcheck: "false", placeholder: textOf(schema.default) };
      this.input = h("input", { ...shared, ...typing, value: textOf(value) });
    }
    this.fault = h("span.fault", { id: `${id}-fault` });
    const width = textOf(value).length > LONG_TEXT ? ".wide" : "";
    this.node = h(`div.field${width}`, null, h("label", { for: id }, words(name)), this.input, this.fault);
  }

  get value() {
    const text = this.input.tagName === "SELECT" ? this.input.value : this.input.value.trim();
    if (text === "" || text === String(this.fallback ?? "")) return undefined;
    return this.kinds.has("boolean") ? text === "true" : valueOf(text, this.kinds);
  }

  blame(message) {
    this.fault.textContent = message;
    this.input.setAttribute("aria-invalid", Boolean(message));
    if (message) this.node.closest("details")?.setAttribute("open", "");
  }
}

/** Each field of a nested object, such as `quanto`, as one named `quanto.rate`. */
export function flattened(schema, schemas) {
  const properties = Object.entries(schema.properties).flatMap(([name, own]) => {
    const options = branches(own).filter((branch) => branch.type !== "null");
    const nested = options.length === 1 && options[0].$ref && schemas[options[0].$ref.split("/").pop()].properties;
    return nested ? Object.entries(nested).map(([part, its]) => [`${name}.${part}`, its]) : [[name, own]];
  });
  return { ...schema, properties: Object.fromEntries(properties) };
}

const valueAt = (values, name) => name.split(".").reduce((found, part) => found?.[part], values);

/** An object's fields. Those that are neither required, given nor `usual` fold away. */
export class Group {
  constructor(schema, values = {}, usual = []) {
    const entries = Object.entries(schema.properties).filter(([name]) => name !== "type" && name !== "quoted");
    const required = schema.required ?? [];
    const place = ([name]) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);
    entries.sort((one, other) => place(one) - place(other));
    this.fields = entries.map(([name, own]) => new Field(name, own, valueAt(values, name), required.includes(name)));
    const isShown = ({ name }) => required.includes(name) || valueAt(values, name) !== undefined || usual.includes(name);
    const folded = this.fields.filter((field) => !isShown(field));
    const summary = h("summary", null, `More: ${folded.map(({ name }) => words(name)).join(", ")}`);
    this.nodes = [
      ...this.fields.filter(isShown).map(({ node }) => node),
      folded.length > 0 && h("details.wide", null, summary, h("div.fields", null, folded.map(({ node }) => node))),
    ];
  }

  get value() {
    const values = {};
    for (const { name, value } of this.fields.filter((field) => field.value !== undefined)) {
      const [outer, inner] = name.split(".");
      values[outer] = inner ? { ...values[outer], [inner]: value } : value;
    }
    return values;
  }

  find(name) {
    return this.fields.find((field) => field.name === name);
  }
}

/** Show each error beside its field, found by `fieldOf(path)`. Returns those that have no field. */
export function blame(fields, errors, fieldOf) {
  for (const field of fields) field.blame("");
  const placed = errors.map((error) => [error, fieldOf(error.field.split("."))]);
  for (const [error, field] of placed) field?.blame(error.message);
  placed.find(([, field]) => field)?.[1].input.focus();
  return placed.filter(([, field]) => !field).map(([error]) => `${error.field}: ${error.message}`);
}
