// Building blocks. Content only ever enters the page as text nodes.

export function h(spec, attributes, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const panel = (title, ...children) =>
  h("section.panel", null, title && h("h2", null, title), h("div.stack", null, children));

export const button = (text, onclick, kind = "") => h(`button${kind}`, { type: "button", onclick }, text);

/** A control whose text does not say enough by itself. */
export function labelled(label, node) {
  node.setAttribute("aria-label", label);
  return node;
}

/** What `build()` gives, once it is unfolded. */
export function folded(title, build) {
  const body = h("div.stack");
  return h("details", { ontoggle: () => body.hasChildNodes() || fill(body, build()) }, h("summary", null, title), body);
}

export const notes = (warnings) => warnings.map((warning) => h("p.note", null, warning));

export const fault = (text) => h("p.fault", { role: "alert" }, text);

export const facts = (pairs) =>
  h("dl.facts", null, Object.entries(pairs).map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value))));

/** Columns are [title, cell(row), classes]; `mark(row)` gives a row's class. */
export function table(label, columns, rows, mark = () => "") {
  const head = h("tr", null, columns.map(([title, , kind = ""]) => h(`th${kind}`, { scope: "col" }, title)));
  const body = rows.map((row) => h(`tr${mark(row)}`, null, columns.map(([, cell, kind = ""]) => h(`td${kind}`, null, cell(row)))));
  const frame = { tabindex: 0, role: "region", "aria-label": label };
  return h("div.scroll", frame, h("table", null, h("thead", null, head), h("tbody", null, body)));
}

/** On a phone the answer lies below the form. */
export function reveal(node) {
  node.classList.add("revealed");
  const { top } = node.getBoundingClientRect();
  if (top < 0 || matchMedia("(max-width: 860px)").matches) node.scrollIntoView();
}
