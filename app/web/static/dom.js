// Building the page. Text only ever enters as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

const shown = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name === "style")
      node.style.cssText = value; // the page's policy forbids it as an attribute
    else node.setAttribute(name, value);
  }
  node.append(...shown(children));
  return node;
}

/** Give `parent` these children, changing only what differs, so that a refresh keeps focus, scroll and selection. */
export function fill(parent, ...children) {
  const wanted = [...el("div", {}, children).childNodes];
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (!present.isEqualNode(node)) update(present, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(present, wanted) {
  if (present.nodeName !== wanted.nodeName || !(present instanceof Element)) return present.replaceWith(wanted);
  for (const name of present.getAttributeNames()) {
    if (!wanted.hasAttribute(name) && name !== "open") present.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (name === "style") present.style.cssText = value;
    else present.setAttribute(name, value);
  }
  fill(present, [...wanted.childNodes]);
}

export const badge = (text, tone, title) => el("span", { class: `badge ${tone}`, title }, text);
export const small = (text, tone) => el("small", { class: tone }, text);
export const quiet = (...text) => el("p", { class: "quiet" }, text);
export const empty = (...text) => el("p", { class: "empty" }, text);
export const notice = (tone, ...text) => el("p", { class: `notice ${tone}` }, text);
/** A link that looks like a button, and is disabled without an address. */
export const button = (text, href, more = {}) => el("a", { class: "button", href: href || null, ...more }, text);

export function fact(name, value, ...more) {
  return el("div", {}, el("dt", {}, name), el("dd", {}, el("span", { class: "figure" }, value), more));
}

/** Mark the stretch between two values, on a scale from -reach to +reach. */
export function gauge(one, other, reach, tone) {
  const [left, right] = [Math.min(one, other), Math.max(one, other)].map((value) => 50 + (50 * value) / (reach || 1));
  const mark = el("span", { class: tone, style: `left: ${left}%; width: ${right - left}%` });
  return el("span", { class: "gauge", "aria-hidden": "true" }, mark);
}

/** A column is `{head, cell, number, minor}`. A phone drops minor columns, and with `stacks` shows rows as blocks. */
export function table(label, columns, rows, { stacks = false, rowClass = () => null, rowDrop = () => null } = {}) {
  const classOf = ({ number, minor }) => [number && "number", minor && "minor"].filter(Boolean).join(" ") || null;
  const cell = (row, column, index) =>
    index === 0
      ? el("th", { scope: "row" }, column.cell(row))
      : el("td", { class: classOf(column), "data-label": column.head || null }, column.cell(row));
  const heads = columns.map((column) => el("th", { scope: "col", class: classOf(column) }, column.head));
  const line = (row) =>
    el(
      "tr",
      { class: rowClass(row), "data-drop": rowDrop(row) },
      columns.map((each, i) => cell(row, each, i)),
    );
  const parts = [el("thead", {}, el("tr", {}, heads)), el("tbody", {}, rows.map(line))];
  return el("div", { class: "scrolls" }, el("table", { class: stacks && "stacks", "aria-label": label }, parts));
}
