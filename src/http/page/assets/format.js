// Writes numbers, times and lists for people.

/** @import { Unit } from "../replies.js" */

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const PREFIXES = ["", "k", "M", "G", "T", "P"];
const LIST = new Intl.ListFormat("en-GB");

/** More subjects of one clause are counted, not named. */
const MOST_NAMES = 3;

/**
 * @param {number} value
 * @param {Unit} [unit]
 */
export function amount(value, unit = "plain") {
  const rounded =
    value < 100 ? Number(value.toFixed(value < 1 ? 2 : value < 10 ? 1 : 0)) : Number(value.toPrecision(3));
  const power = Math.min(Math.floor(Math.log10(Math.max(rounded, 1)) / 3), PREFIXES.length - 1);
  const digits = THREE_DIGITS.format(rounded / 1000 ** power);
  return unit === "plain" ? `${digits}${PREFIXES[power]}` : `${digits}\u00a0${PREFIXES[power]}bps`;
}

/** @param {number} value */
export function count(value) {
  return WHOLE.format(value);
}

/**
 * @param {number} value
 * @param {string} noun
 */
export function counted(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** @param {string[]} words */
export function list(words) {
  return LIST.format(words);
}

/**
 * As in "fra and ams are full", or nothing without names.
 * @param {string[]} names
 * @param {string} noun
 * @param {string} one What is said of one.
 * @param {string} several
 */
export function clause(names, noun, one, several) {
  if (names.length === 0) return [];
  const subject = names.length > MOST_NAMES ? counted(names.length, noun) : list(names);
  return [`${subject} ${names.length === 1 ? one : several}`];
}

/** @param {number | null} share */
export function percent(share) {
  if (share === null) return "–";
  return share > 1e-6 && share < 0.005 ? "<1%" : `${count(share * 100)}%`;
}

/** @param {number} milliseconds */
export function addedTime(milliseconds) {
  return `${Math.round(milliseconds) < 0 ? "−" : "+"}${count(Math.abs(milliseconds))}\u00a0ms`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 90) return `${count(Math.max(seconds, 0))}\u00a0s`;
  if (seconds < 90 * 60) return `${count(seconds / 60)}\u00a0min`;
  if (seconds < 48 * 3600) return `${count(seconds / 3600)}\u00a0h`;
  return `${count(seconds / 86400)}\u00a0days`;
}

/**
 * In the browser's time zone.
 * @param {number} unixSeconds
 */
export function clock(unixSeconds) {
  return new Date(unixSeconds * 1000).toTimeString().slice(0, 8);
}
