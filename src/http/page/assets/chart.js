// Draws the last 15 minutes of demand and load, against target and capacity.

/** @import { Series, Unit } from "../replies.js" */

import { h } from "./dom.js";
import { amount } from "./format.js";

/** In minutes. A router that has just started gets a shorter one, or its history would be a sliver. */
const SPANS = [3, 6, 15];
const HEIGHT = 156;
const MARGIN = { top: 8, bottom: 20, side: 40 };

/** Drawn in this order. The lines differ in their dashes as well as their colours. */
const LINES = /** @type {const} */ ([
  ["capacity", "Capacity"],
  ["target", "Target"],
  ["demand", "Demand"],
  ["load", "Load"],
]);

/**
 * @param {{ name?: string, times: number[], demand: Series, target: Series, capacity: Series, load?: Series }} history
 * @param {number} now
 * @param {Unit} unit
 * @param {number} room The width of the panel, in pixels.
 */
export function chart(history, now, unit, room) {
  const lines = LINES.map(([key, label]) => ({ key, label, values: history[key] ?? [] })).filter(({ values }) =>
    values.some((value) => value !== null),
  );
  const span = SPANS.find((minutes) => now - (history.times[0] ?? now) < minutes * 60) ?? Math.max(...SPANS);
  const top = roundUp(highest(lines.flatMap(({ values }) => values)));
  const levels = [0, top / 2, top];
  const left = 10 + 6.5 * Math.max(...levels.map((level) => amount(level, unit).length));
  const width = Math.max(room - MARGIN.side, 200);
  const x = (/** @type {number} */ time) => left + Math.max(1 - (now - time) / 60 / span, 0) * (width - left - 1);
  const y = (/** @type {number} */ value) => MARGIN.top + (1 - value / top) * (HEIGHT - MARGIN.top - MARGIN.bottom);
  const points = (/** @type {Series} */ values) =>
    values.map((value, index) => (value === null ? null : [x(history.times[index]), y(value)]));

  const grid = levels.flatMap((level) => [
    h("line", { class: "grid", x1: left, x2: width, y1: y(level), y2: y(level) }),
    h("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, amount(level, unit)),
  ]);
  const times = ["end", "middle", "middle", "start"].map((anchor, index) => {
    const minutes = (span / 3) * index;
    return h(
      "text",
      { x: x(now - minutes * 60), y: HEIGHT - 3, "text-anchor": anchor },
      minutes ? `−${minutes} min` : "now",
    );
  });
  const area = runs(points(history.demand)).map((run) => `M${run[0][0]},${y(0)}L${run.join(" ")}V${y(0)}z`);
  const strokes = lines.map(({ key, values }) => {
    const path = runs(points(values)).map((run) => `M${run.join(" ")}h0`);
    return h("path", { key, class: `line ${key}`, d: path.join("") });
  });
  const label = `Demand peaked at ${amount(highest(history.demand), unit)}.`;
  return [
    h("h3", { key: "history" }, `Last ${span} minutes`, history.name && `: ${history.name}`),
    h(
      "svg",
      { class: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label },
      grid,
      times,
      h("path", { class: "area", d: area.join("") }),
      strokes,
    ),
    h("ul", { key: "legend", class: "legend" }, lines.toReversed().map(legendEntry)),
  ];
}

/** @param {{ key: string, label: string }} line */
function legendEntry({ key, label }) {
  const sample = h("path", { class: `line ${key}`, d: "M1 8h16" });
  return h("li", {}, h("svg", { viewBox: "0 0 18 16", "aria-hidden": "true" }, sample), label);
}

/** @param {Series} values */
function highest(values) {
  return Math.max(0, ...values.map((value) => value ?? 0));
}

/**
 * The next number above that is round, and whose half is.
 * @param {number} value
 */
function roundUp(value) {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1.2, 1.6, 2, 3, 4, 5, 6, 8].find((step) => step * power > value) ?? 10);
}

/**
 * The stretches between gaps, where nothing is known.
 * @param {(number[] | null)[]} points
 */
function runs(points) {
  /** @type {number[][][]} */
  const all = [[]];
  for (const point of points) {
    if (point) all[all.length - 1].push(point);
    else all.push([]);
  }
  return all.filter((run) => run.length > 0);
}
