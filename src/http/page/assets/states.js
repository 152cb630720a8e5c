// What a cluster's state is called, how it looks, and how much it matters.

/** @import { Cluster, ClusterSummary, State } from "../replies.js" */

/** @typedef {"light" | "fine" | "warning" | "critical" | "idle"} Tone */

/** An allocation is late after this many of its intervals, and at least this many seconds. */
const LATE_INTERVALS = 5;
const LATE_SECONDS = 15;

/**
 * Most urgent first. Each has a shape of its own, drawn in a square of 12, so that colour is never the only sign.
 * @type {Record<State, { word: string, tone: Tone, shape: string }>}
 */
export const STATES = {
  down: { word: "down", tone: "critical", shape: "M2.5 2.5l7 7m0-7l-7 7" },
  overloaded: { word: "over capacity", tone: "critical", shape: "M2 6l4-4 4 4M2 10.5l4-4 4 4" },
  degraded: { word: "degraded", tone: "warning", shape: "M6 1.5l4.8 8.5h-9.6z" },
  full: { word: "full", tone: "warning", shape: "M2 2h8M6 10.5v-5M3.5 7.5l2.5-2.5 2.5 2.5" },
  draining: { word: "draining", tone: "idle", shape: "M6 1.5v8.5M2.5 7l3.5 3.5 3.5-3.5" },
  drained: { word: "drained", tone: "idle", shape: "M4 2.5v7M8 2.5v7" },
  ok: { word: "ok", tone: "fine", shape: "M2 6.5l2.8 2.8 5.2-6" },
};

export const BY_URGENCY = /** @type {State[]} */ (Object.keys(STATES));

/**
 * @param {{ state: State }} one
 * @param {{ state: State }} other
 */
export function mostUrgentFirst(one, other) {
  return BY_URGENCY.indexOf(one.state) - BY_URGENCY.indexOf(other.state);
}

/**
 * The share of its capacity that is taken, or null if it has none, or no limit. Reported load counts where it is the
 * reason for "over capacity".
 * @param {Cluster} cluster
 */
export function used({ state, demand, unsteered, load, capacity }) {
  return capacity ? Math.max(demand + unsteered, state === "overloaded" ? (load ?? 0) : 0) / capacity : null;
}

/**
 * @param {Cluster} cluster
 * @returns {Tone}
 */
export function toneOf(cluster) {
  return cluster.state === "ok" && (used(cluster) ?? 0) < 0.5 ? "light" : STATES[cluster.state].tone;
}

/**
 * @param {number} age Of an allocation, in seconds.
 * @param {{ interval_seconds: number }} allocation
 */
export function isLate(age, { interval_seconds }) {
  return age > Math.max(interval_seconds * LATE_INTERVALS, LATE_SECONDS);
}

/** @param {ClusterSummary} cluster */
export function serverCount({ server_counts }) {
  return sum(Object.values(server_counts));
}

/** @param {number[]} values */
export function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}
