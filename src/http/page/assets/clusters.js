// The table of clusters, with its filter, order and pages.

/** @import { ClusterSummary, Overview } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { amount, count, percent } from "./format.js";
import { badge, button, empty, meter, table } from "./parts.js";
import { chosenCluster, clusterLink } from "./selection.js";
import { STATES, mostUrgentFirst, serverCount, toneOf, used } from "./states.js";

const PAGE_ROWS = 12;
const NAMES = new Intl.Collator("en", { numeric: true });

/** @type {Record<string, (one: ClusterSummary, other: ClusterSummary) => number>} */
const ORDERS = {
  "Trouble first": mostUrgentFirst,
  "Fullest first": (one, other) => (used(other) ?? 0) - (used(one) ?? 0),
  "Busiest first": (one, other) => other.demand - one.demand,
  "By name": () => 0,
};

const filter = find("#filter", HTMLInputElement);
const order = find("#order", HTMLSelectElement);

let page = 0;
let redraw = () => {};

order.append(...Object.keys(ORDERS).map((name) => new Option(name)));
filter.oninput = order.onchange = () => turnTo(0);
addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLInputElement;
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  filter.focus();
});

/** @param {Overview} overview */
export function showClusters(overview) {
  redraw = () => showClusters(overview);
  const wanted = filter.value.trim().toLowerCase();
  const matches = overview.clusters
    .filter(({ name, state }) => name.toLowerCase().includes(wanted) || STATES[state].word.startsWith(wanted))
    .sort((one, other) => ORDERS[order.value](one, other) || NAMES.compare(one.name, other.name));
  page = Math.max(Math.min(page, Math.ceil(matches.length / PAGE_ROWS) - 1), 0);
  const rows = matches.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS).map((cluster) => row(cluster, overview));
  show(
    find("#cluster-list", HTMLElement),
    rows.length === 0
      ? empty(wanted ? "No cluster has such a name or state." : "The config has no clusters.")
      : table([["Cluster", "name"], ["State"], ["Used", "gauge"], ["Demand", "number roomy"], ["Up", "number"]], rows),
    matches.length > PAGE_ROWS && pager(matches.length),
  );
}

/**
 * @param {ClusterSummary} cluster
 * @param {Overview} overview
 */
function row(cluster, { allocation, load_unit }) {
  const share = used(cluster);
  const gauge = [meter(share, toneOf(cluster), allocation.target), h("span", {}, percent(share))];
  return {
    key: cluster.name,
    isCurrent: cluster.name === chosenCluster(),
    cells: [
      clusterLink(cluster.name),
      [badge(cluster.state), cluster.reports === "stale" && h("small", { class: "quiet" }, " stale report")],
      cluster.capacity === null ? h("span", { class: "quiet" }, "no limit") : h("div", {}, gauge),
      amount(cluster.demand, load_unit),
      `${count(cluster.server_counts.up)}/${count(serverCount(cluster))}`,
    ],
  };
}

/** @param {number} total */
function pager(total) {
  const last = Math.min((page + 1) * PAGE_ROWS, total);
  // Not `disabled`, which would drop the focus at the last page.
  return h(
    "nav",
    { class: "pager", "aria-label": "Pages of clusters" },
    h("span", { class: "quiet" }, `${count(page * PAGE_ROWS + 1)}–${count(last)} of ${count(total)}`),
    button("Previous", () => turnTo(page - 1), { "aria-disabled": page === 0 && "true" }),
    button("Next", () => turnTo(page + 1), { "aria-disabled": last === total && "true" }),
  );
}

/** @param {number} number */
function turnTo(number) {
  page = number;
  redraw();
}
