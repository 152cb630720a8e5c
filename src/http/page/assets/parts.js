// The small pieces that several panels are made of.

/** @import { Child } from "./dom.js" */
/** @import { Tone } from "./states.js" */
/** @import { State } from "../replies.js" */

import { h } from "./dom.js";
import { STATES } from "./states.js";

/** @param {State} state */
export function icon(state) {
  const { tone, shape } = STATES[state];
  return h("svg", { class: `icon ${tone}`, viewBox: "0 0 12 12", "aria-hidden": "true" }, h("path", { d: shape }));
}

/**
 * @param {State} state
 * @param {string} [word]
 */
export function badge(state, word = STATES[state].word) {
  return h("span", { class: `badge ${STATES[state].tone}` }, icon(state), word);
}

/**
 * A bar that stands beside its number, with a tick at the target.
 * @param {number | null} share
 * @param {Tone} tone
 * @param {number | null} [target]
 */
export function meter(share, tone, target = null) {
  const along = (/** @type {number} */ value) => `${(Math.min(value, 1) * 100).toFixed(1)}%`;
  return h(
    "svg",
    { class: `meter ${tone}`, "aria-hidden": "true" },
    h("rect", { class: "track", y: 3, width: "100%", height: 6, rx: 3 }),
    h("rect", { class: "level", y: 3, width: along(share ?? 0), height: 6, rx: 3 }),
    target !== null && h("line", { x1: along(target), x2: along(target), y2: 12 }),
  );
}

/**
 * An entry of a `dl`.
 * @param {string} label
 * @param {string} value
 * @param {string | false} [note]
 */
export function figure(label, value, note) {
  return h("div", {}, h("dt", {}, label), h("dd", {}, value, note && h("small", {}, ` ${note}`)));
}

/**
 * @param {[title: string, style?: string][]} columns Each one's style is the class of all its cells.
 * @param {{ key?: string, isCurrent?: boolean, cells: (Child | Child[])[] }[]} rows
 */
export function table(columns, rows) {
  const titles = columns.map(([title, style]) => h("th", { scope: "col", class: style }, title));
  const lines = rows.map(({ key, isCurrent, cells }) =>
    h(
      "tr",
      { key, "aria-current": isCurrent && "true" },
      cells.map((cell, index) => h("td", { class: columns[index][1] }, cell)),
    ),
  );
  return h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, lines));
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {import("./dom.js").Attributes} [attributes]
 */
export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** @param {string} text */
export function empty(text) {
  return h("p", { class: "empty" }, text);
}

/** @param {string} text */
export function problem(text) {
  return h("p", { class: "problem", role: "alert" }, icon("degraded"), h("span", {}, text));
}
