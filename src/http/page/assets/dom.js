// Describes elements as plain values, and brings the document in line with them.
//
// Strings only ever become text nodes or attribute values. Elements are changed in place, so that focus, selection
// and scrolling last through an update.

/**
 * @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes
 *   A function is a handler, such as `onclick`. `key` tells an element from its siblings when their order changes.
 * @typedef {{ tag: string, attributes: Attributes, children: Child[] }} Description
 * @typedef {Description | string | false | null | undefined} Child
 */

const SVG = "http://www.w3.org/2000/svg";

/** @type {WeakMap<Node, Description>} */
const shown = new WeakMap();

/**
 * @param {string} tag
 * @param {Attributes} [attributes]
 * @param {...(Child | Child[])} children
 * @returns {Description}
 */
export function h(tag, attributes = {}, ...children) {
  return { tag, attributes, children: children.flat() };
}

/**
 * @param {Element} parent
 * @param {...(Child | Child[])} children
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  updateChildren(parent, children.flat());
  // An element that moves among its siblings loses the focus.
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/**
 * An element of index.html.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(selector, kind) {
  const element = document.querySelector(selector);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${selector}`);
}

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
function updateChildren(parent, children) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const node of [...parent.childNodes].reverse()) {
    const identity = node instanceof Text ? identify("") : identify(shown.get(node));
    const alike = spare.get(identity);
    if (alike) alike.push(node);
    else spare.set(identity, [node]);
  }
  const nodes = children.flatMap((child) => {
    if (!child) return [];
    const node = spare.get(identify(child))?.pop() ?? create(parent, child);
    if (typeof child !== "string") updateElement(/** @type {Element} */ (node), child);
    else if (node.nodeValue !== child) node.nodeValue = child;
    return [node];
  });
  for (const alike of spare.values()) alike.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** @param {Description | string | undefined} child */
function identify(child) {
  return typeof child === "string" ? "#text" : `${child?.tag} ${child?.attributes.key}`;
}

/**
 * @param {Element} parent
 * @param {Description | string} child
 */
function create(parent, child) {
  if (typeof child === "string") return new Text();
  const isDrawn = child.tag === "svg" || parent instanceof SVGElement;
  return isDrawn ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

/**
 * @param {Element} element
 * @param {Description} description
 */
function updateElement(element, description) {
  const before = shown.get(element)?.attributes ?? {};
  for (const name in { ...before, ...description.attributes }) {
    const value = description.attributes[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
    else if (value === undefined || value === null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, String(value));
  }
  shown.set(element, description);
  updateChildren(element, description.children);
}
