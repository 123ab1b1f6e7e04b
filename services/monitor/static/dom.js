// Builds and updates the page. Strings only ever become text nodes, so markup in them stays text.

const SVG = new Set(["svg", "rect", "line", "text", "title"]);

/** An element from "tag.class.class", optional attributes, and children. Blank ones are dropped. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (present(value)) node.setAttribute(name, value);
    }
  }
  node.append(...children.flat(Infinity).filter(present));
  return node;
}

const present = (value) => value !== null && value !== undefined && value !== false && value !== "";

/** Give a node these children, touching only what differs, so that focus and selection survive. */
export function fill(node, ...children) {
  patchChildren(node, el("div", children));
}

function patchChildren(node, wanted) {
  const old = [...node.childNodes];
  const fresh = [...wanted.childNodes];
  fresh.forEach((child, at) => (old[at] ? patch(old[at], child) : node.append(child)));
  for (const extra of old.slice(fresh.length)) extra.remove();
}

function patch(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName || node.nodeType === Node.TEXT_NODE) {
    node.replaceWith(wanted);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  patchChildren(node, wanted);
}

/** A titled box. `aside` sits beside the title, and `body` is for its owner to fill. */
export function panel(id, title, ...controls) {
  const heading = el("h2", title);
  const aside = el("div.aside", controls);
  const body = el("div.body");
  const node = el("section.panel", { id }, el("div.head", heading, aside), body);
  return { node, heading, aside, body };
}

export function tile(id, label, figure, ...notes) {
  return el("div.tile", { id }, el("h2", { title: label }, label), el("div.figure", figure), el("div.note", notes));
}

/** A table. Each column is [title, classes, cell(row)], and `mark(row)` gives a row's classes. */
export function table(columns, rows, mark = () => "") {
  const head = columns.map(([title, kind]) => el(`th.${kind}`, { scope: "col" }, title));
  const line = (row) => columns.map(([, kind, cell]) => el(`td.${kind}`, cell(row)));
  const body = rows.map((row) => el(`tr.${mark(row)}`, line(row)));
  return el("table", el("thead", el("tr", head)), el("tbody", body));
}

export const tag = (text, tone = "") => el(`span.tag.${tone}`, text);
export const empty = (text) => el("p.empty", text);

/** A preference that outlives the page, where the browser allows that. */
export function preference(name, value) {
  try {
    if (value !== undefined) localStorage.setItem(`volstream.${name}`, value);
    return localStorage.getItem(`volstream.${name}`);
  } catch {
    return value ?? null;
  }
}
