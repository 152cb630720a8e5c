// The shapes on the map, and their legend.

/** @import { Disc } from "./placement.js" */
/** @import { Tone } from "./states.js" */
/** @import { State } from "../replies.js" */

import { h } from "./dom.js";
import { STATES } from "./states.js";

/** In pixels; a smaller disc has no room for a slice. */
const SMALLEST_DIAL = 4;

/**
 * A cluster, around the origin: a disc that fills clockwise, or that bears the sign of what is wrong with it.
 * @param {number} radius
 * @param {State} state
 * @param {number | null} share
 */
export function dial(radius, state, share) {
  if (state === "ok" && radius < SMALLEST_DIAL) return [h("circle", { class: "slice", r: radius })];
  const hasSign = state !== "ok" && state !== "full";
  const inner = radius - Math.min(2.2, radius / 4);
  const angle = Math.min(share ?? 0, 0.9999) * 2 * Math.PI;
  const end = [inner * Math.sin(angle), -inner * Math.cos(angle)].map((value) => value.toFixed(2));
  return [
    h("circle", { class: hasSign ? "rim solid" : "rim", r: radius }),
    hasSign
      ? h("path", { class: "sign", d: STATES[state].shape, transform: `scale(${radius / 9.5}) translate(-6 -6)` })
      : h("path", { class: "slice", d: `M0 0V${-inner}A${inner} ${inner} 0 ${angle > Math.PI ? 1 : 0} 1 ${end}z` }),
  ];
}

/**
 * A bow from the rim of one disc to that of another, with an arrowhead.
 * @param {Disc} from
 * @param {Disc} to
 * @param {number} width
 */
export function arc(from, to, width) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy) || 1;
  // It always bends towards the top, as labels go below.
  const bow = Math.max(length * 0.25, (from.radius + to.radius) * 0.6) * (dx < 0 ? -1 : 1);
  const bend = { x: from.x + dx / 2 + (dy / length) * bow, y: from.y + dy / 2 - (dx / length) * bow };
  const towardsBend = (/** @type {Disc} */ disc, /** @type {number} */ beyond, aside = 0) => {
    const angle = Math.atan2(bend.y - disc.y, bend.x - disc.x);
    const [cos, sin, reach] = [Math.cos(angle), Math.sin(angle), disc.radius + beyond];
    return `${(disc.x + cos * reach - sin * aside).toFixed(1)} ${(disc.y + sin * reach + cos * aside).toFixed(1)}`;
  };
  const head = 5 + width;
  return [
    h("path", {
      class: "flow",
      "stroke-width": width,
      d: `M${towardsBend(from, 1)}Q${bend.x} ${bend.y} ${towardsBend(to, head)}`,
    }),
    h("path", {
      class: "head",
      d: `M${towardsBend(to, 1)}L${towardsBend(to, head + 1, head / 2)} ${towardsBend(to, head + 1, -head / 2)}z`,
    }),
  ];
}

export function legend() {
  /** @type {[string, State, Tone, number][]} */
  const dials = [
    ["Under half", "ok", "light", 0.3],
    ["Over half", "ok", "fine", 0.65],
    ["Full", "full", "warning", 0.9],
    ["Over capacity", "overloaded", "critical", 1],
    ["Degraded", "degraded", "warning", 0],
    ["Down", "down", "critical", 0],
    ["Drained", "drained", "idle", 0],
  ];
  /** @type {(label: string, style: string, shapes: import("./dom.js").Child[]) => import("./dom.js").Description} */
  const entry = (label, style, shapes) =>
    h("li", {}, h("svg", { class: style, viewBox: "-9 -8 18 16", "aria-hidden": "true" }, shapes), label);
  return [
    ...dials.map(([label, state, tone, share]) => entry(label, tone, dial(6.5, state, share))),
    entry("Demand", "", [h("circle", { class: "place", r: 7 })]),
    entry("Spill", "", [
      h("path", { class: "flow", "stroke-width": 2, d: "M-8 4Q-3-5 4-1" }),
      h("path", { class: "head", d: "M9 2l-3-7-4 6z" }),
    ]),
  ];
}
