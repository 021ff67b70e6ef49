// Picking, from a refused table's own columns, the one that holds each field it lacks.

import { fill, h } from "./dom.js";
import { words } from "./format.js";

export class ColumnPicker {
  constructor() {
    this.lists = new Map();
    this.fields = h("div.fields");
    this.node = h("fieldset", { hidden: true }, h("legend", null, "Pick the column that holds"), this.fields);
  }

  /** A list for each error that offers columns. What was picked after an earlier refusal stays. */
  offer(errors) {
    for (const [name, list] of this.lists) if (!list.value) this.lists.delete(name);
    for (const { field, columns } of errors.filter((error) => error.columns)) {
      const name = field.split(".").at(-1);
      const options = columns.map((column) => h("option", { value: column }, column));
      this.lists.set(name, h("select", { id: `column-${name}` }, h("option", { value: "" }, "none"), options));
    }
    const labelled = ([name, list]) => h("div.field", null, h("label", { for: list.id }, `${words(name)} column`), list);
    fill(this.fields, [...this.lists].map(labelled));
    this.node.hidden = !this.lists.size;
  }

  clear() {
    this.lists.clear();
    this.offer([]);
  }

  get value() {
    return Object.fromEntries([...this.lists].filter(([, list]) => list.value).map(([name, list]) => [`column.${name}`, list.value]));
  }
}
