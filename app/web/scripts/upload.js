// A form that sends a table: a drop zone, the parameters that say how to read it, and a refusal beside its fields.

import { ColumnPicker } from "./columns.js";
import { button, fault, fill, h } from "./dom.js";
import { Group, blame } from "./fields.js";
import { explain } from "./jobs.js";

const TEXT = { type: "string" };

/** `spot.ACME=51.2`, one on each line. */
const pairsIn = (text) => text.split("\n").filter((line) => line.trim()).map((line) => line.split(/=(.*)/, 2).map((part) => part.trim()));

/** The schema of parameters that are sent as they are typed. */
export const asTexts = (names) => ({ properties: Object.fromEntries(names.map((name) => [name, TEXT])) });

/** The same for those of a route's own parameters whose names are `wanted`. */
export function describedBy({ parameters }, wanted) {
  const found = parameters.filter(({ name, in: place }) => place === "query" && name !== "wait" && wanted(name));
  return { properties: Object.fromEntries(found.map(({ name, schema, description }) => [name, { ...schema, ...TEXT, description }])) };
}

/** The route's parameters that are `placed` in no other group. */
export const readingGroup = (route, placed, usual) => ({
  "Where the file is ambiguous": new Group(describedBy(route, (name) => !placed.includes(name)), {}, usual),
});

function dropZone(caption, picker, onFile, signal) {
  picker.addEventListener("change", () => {
    onFile(picker.files[0]);
    picker.value = ""; // so that the same file, mended, can be chosen again
  });
  const zone = h("div.drop", null, caption, picker, button("Choose a file", () => picker.click()));
  for (const kind of ["dragover", "dragleave", "drop"]) {
    addEventListener(kind, (event) => {
      event.preventDefault();
      zone.classList.toggle("over", kind === "dragover");
      if (kind === "drop" && event.dataTransfer.files.length) onFile(event.dataTransfer.files[0]);
    }, { signal });
  }
  return zone;
}

export class FileForm {
  /** `groups` are by title. `sample()` gives a file, `onFile(file)` hears of another one, and `onSend(file, query)` sends it. */
  constructor({ label, prompt, groups, placeholder, action, sample, onFile = () => {}, onSend }, signal) {
    Object.assign(this, { onFile, onSend, groups: Object.values(groups), file: null, columns: new ColumnPicker() });
    this.fields = this.groups.flatMap((group) => group.fields);
    this.caption = h("span", null, prompt);
    this.picker = h("input", { type: "file", hidden: true, "aria-label": label });
    this.others = h("textarea", { id: "other-parameters", rows: 2, spellcheck: "false", autocapitalize: "off", placeholder });
    const trouble = h("span");
    const trySample = () => sample().then((file) => (fill(trouble), this.#send(file)), (failure) => fill(trouble, explain(failure)));
    this.node = h(
      "form.panel.stack",
      { onsubmit: (event) => (event.preventDefault(), this.#send()) },
      dropZone(this.caption, this.picker, (file) => this.#send(file), signal),
      this.columns.node,
      Object.entries(groups).map(([title, group]) => h("fieldset", null, h("legend", null, title), h("div.fields", null, group.nodes))),
      h("div.field", null, h("label", { for: this.others.id }, "other parameters, one on each line"), this.others),
      h("div.actions", null, h("button.primary", null, action), button("Try an example", trySample), trouble),
    );
  }

  #send(chosen) {
    if (chosen && chosen.name !== this.file?.name) {
      this.columns.clear();
      this.onFile(chosen);
    }
    if (!(this.file = chosen ?? this.file)) return this.picker.click();
    fill(this.caption, this.file.name);
    blame(this.fields, [], () => null);
    const query = new URLSearchParams(Object.assign({}, ...this.groups.map((group) => group.value), this.columns.value));
    for (const [name, value = ""] of pairsIn(this.others.value)) query.set(name, value);
    this.onSend(this.file, query);
  }

  /** Marks the fields at fault and offers the file's columns. Returns the whole refusal, to be shown. */
  refuse(failure) {
    const errors = failure.errors ?? [];
    const briefly = (error) => (error.columns ? { ...error, message: error.message.split(";")[0] } : error);
    blame(this.fields, errors.map(briefly), (path) => this.fields.find(({ name }) => name === path.at(-1)));
    this.columns.offer(errors);
    return errors.length ? errors.map(({ field, message }) => fault(`${field}: ${message}`)) : explain(failure);
  }
}
