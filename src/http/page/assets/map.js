// The world map: demand where it arises, clusters, and arcs for what spills.

/** @import { Disc } from "./placement.js" */
/** @import { ClusterSummary, Location, Overview } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { addedTime, amount, counted, percent } from "./format.js";
import { arc, dial, legend } from "./marks.js";
import { LAND } from "./outline.js";
import { placeLabels, separate } from "./placement.js";
import { project } from "./projection.js";
import { addressOf, chosenCluster } from "./selection.js";
import { STATES, mostUrgentFirst, toneOf, used } from "./states.js";
import { clamp, viewport, watchViewport } from "./viewport.js";

/**
 * @typedef {ReturnType<typeof viewport>} View
 * @typedef {Disc & { cluster: ClusterSummary, home: { x: number, y: number }, isInView: boolean }} Marker
 */

/** With more clusters in view, they stay where they are and only those in trouble are named. */
const MOST_SEPARATED = 80;
const MOST_LABELS_IN_A_CROWD = 16;
const MOST_ARCS = 60;

const map = find("#map", SVGSVGElement);

/** @type {Overview | null} */
let latest = null;
let frame = 0;

watchViewport(() => {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    if (latest) showMap(latest);
  });
});

/** @param {Overview} overview */
export function showMap(overview) {
  latest = overview;
  const view = viewport();
  if (view.width === 0) return;
  const markers = placeMarkers(overview.clusters, view);
  const inView = markers
    .filter(({ isInView }) => isInView)
    .sort((one, other) => mostUrgentFirst(one.cluster, other.cluster));
  show(
    map,
    h("path", { class: "land", d: LAND, transform: `translate(${view.left} ${view.top}) scale(${view.scale})` }),
    h("g", {}, places(overview, view)),
    h("g", {}, inView.map(tether)),
    h(
      "g",
      {},
      inView.toReversed().map((marker) => drawMarker(marker, overview)),
    ),
    h("g", {}, spills(overview, markers)),
    h("g", {}, labels(inView, view)),
  );
  show(find("#map-legend", HTMLElement), legend(), remarks(overview, markers.length));
}

/**
 * @param {Location} location
 * @param {View} view
 */
function toPixels({ latitude, longitude }, { scale, left, top }) {
  const [x, y] = project([latitude, longitude]);
  return { x: left + x * scale, y: top + y * scale };
}

/**
 * @param {ClusterSummary[]} clusters
 * @param {View} view
 * @returns {Marker[]}
 */
function placeMarkers(clusters, view) {
  const markers = clusters.flatMap((cluster) => {
    if (!cluster.location) return [];
    const home = toPixels(cluster.location, view);
    const isInView = home.x >= 0 && home.x <= view.width && home.y >= 0 && home.y <= view.height;
    return [{ cluster, home, isInView, ...home, radius: 0 }];
  });
  const inView = markers.filter(({ isInView }) => isInView);
  const largest = Math.max(0, ...clusters.map(({ configured_capacity }) => configured_capacity ?? 0)) || 1;
  // Together, the discs cover about the same small part of the map however many they are.
  const widest = clamp(Math.sqrt((view.width * view.height) / (inView.length || 1)) / 13, 2.6, 14);
  for (const marker of markers) {
    const { configured_capacity, state } = marker.cluster;
    const least = state === "ok" || state === "full" ? widest * 0.4 : 5;
    marker.radius = Math.max(widest * Math.sqrt((configured_capacity ?? largest) / largest), least);
  }
  if (inView.length <= MOST_SEPARATED) separate(inView, widest * 1.6);
  return markers;
}

/**
 * A line to where a cluster really is, if it had to make way.
 * @param {Marker} marker
 */
function tether({ x, y, radius, home }) {
  return (
    Math.hypot(x - home.x, y - home.y) > radius && h("path", { class: "tether", d: `M${x} ${y}L${home.x} ${home.y}` })
  );
}

/**
 * The table is the keyboard's way to the same links.
 * @param {Marker} marker
 * @param {Overview} overview
 */
function drawMarker({ cluster, x, y, radius }, { load_unit }) {
  const { name, state, demand, capacity } = cluster;
  const limit = capacity === null ? "no limit" : `capacity ${amount(capacity, load_unit)}`;
  return h(
    "a",
    {
      key: name,
      href: addressOf(name),
      tabindex: -1,
      class: `marker ${toneOf(cluster)}`,
      transform: `translate(${x} ${y})`,
    },
    h("title", {}, `${name}: ${STATES[state].word}, demand ${amount(demand, load_unit)}, ${limit}`),
    name === chosenCluster() && h("circle", { key: "chosen", class: "chosen", r: radius + 3.5 }),
    dial(radius, state, used(cluster)),
  );
}

/**
 * @param {Overview} overview
 * @param {View} view
 */
function places({ places, demand: total, load_unit }, view) {
  return places.map(({ name, location, demand, cluster }) => {
    const { x, y } = toPixels(location, view);
    const radius = Math.max(Math.sqrt(Math.min(demand / (total || 1), 0.3)) * view.width * 0.125, 1.5);
    const title = `${name ?? "Demand"}: ${amount(demand, load_unit)}${cluster ? `, mostly served by ${cluster}` : ""}`;
    return h("circle", { class: "place", cx: x, cy: y, r: radius.toFixed(1) }, h("title", {}, title));
  });
}

/**
 * @param {Overview} overview
 * @param {Marker[]} markers
 */
function spills({ spills, load_unit }, markers) {
  const byName = new Map(markers.map((marker) => [marker.cluster.name, marker]));
  const drawn = spills.flatMap((spill) => {
    const [from, to] = [byName.get(spill.from), byName.get(spill.to)];
    return from && to && (from.isInView || to.isInView) ? [{ spill, from, to }] : [];
  });
  return drawn.slice(0, MOST_ARCS).map(({ spill, from, to }) => {
    const cost = spill.added_rtt_ms === null ? "" : ` (${addedTime(spill.added_rtt_ms)})`;
    const width = 1 + Math.min(from.radius / 6, 2) * Math.sqrt(spill.demand / (spills[0].demand || 1));
    const title = `${spill.from} to ${spill.to}: ${amount(spill.demand, load_unit)}${cost}`;
    return h("g", { key: `${spill.from} ${spill.to}`, class: "spill" }, h("title", {}, title), arc(from, to, width));
  });
}

/**
 * @param {Marker[]} markers Most urgent first.
 * @param {View} view
 */
function labels(markers, view) {
  const isCrowded = markers.length > MOST_SEPARATED;
  const chosen = markers.filter(({ cluster }) => cluster.name === chosenCluster());
  const others = markers.filter((marker) => !chosen.includes(marker) && !(isCrowded && marker.cluster.state === "ok"));
  const named = [...chosen, ...others].slice(0, isCrowded ? MOST_LABELS_IN_A_CROWD : undefined);
  const wanted = named.map((disc) => {
    const { name, state } = disc.cluster;
    return { disc, text: state === "ok" ? name : `${name} ${STATES[state].word}` };
  });
  const placed = placeLabels(wanted, isCrowded ? named : markers, view);
  return placed.map(({ text, x, y }) => h("text", { class: "label", x, y }, text));
}

/**
 * @param {Overview} overview
 * @param {number} located
 */
function remarks({ clusters, demand, unlocated_demand }, located) {
  const missing = [
    clusters.length > located && counted(clusters.length - located, "cluster"),
    unlocated_demand > demand / 200 && `${percent(unlocated_demand / demand)} of demand`,
  ].filter(Boolean);
  return missing.length > 0 && h("li", { class: "aside" }, `Without a location: ${missing.join(", ")}.`);
}
