// One cluster: its load now and lately, its classes, where its demand spills, and its servers.

/** @import { ClusterDetail, Drain, Spill } from "../replies.js" */

import { chart } from "./chart.js";
import { find, h, show } from "./dom.js";
import { drainButton } from "./drain.js";
import { addedTime, amount, duration, percent } from "./format.js";
import { badge, button, empty, figure, meter } from "./parts.js";
import { clusterLink } from "./selection.js";
import { servers } from "./servers.js";
import { used } from "./states.js";

const MOST_SPILLS = 6;

const panel = find("#detail", HTMLElement);

/** The class whose history the chart shows; empty for the whole cluster. */
let chartedClass = "";

/** @param {string} name */
export function showNoDetail(name) {
  show(
    panel,
    empty(name ? `The router has no cluster "${name}".` : "A cluster's load and servers will be shown here."),
  );
}

/**
 * @param {ClusterDetail} cluster
 * @param {Drain[]} drains
 */
export function showDetail(cluster, drains) {
  const { name, capacity, target, load, load_unit, history, spills } = cluster;
  const write = (/** @type {number | null} */ value) => (value === null ? "no limit" : amount(value, load_unit));
  const ofClass = history.classes.find((series) => series.name === chartedClass);
  const chartClass = (/** @type {string} */ chosen) => {
    chartedClass = chosen === chartedClass ? "" : chosen;
    showDetail(cluster, drains);
  };
  const usage = used(cluster) !== null && h("span", { class: "badge" }, `· ${percent(used(cluster))} used`);
  const hasClasses = cluster.classes.length > 1 || cluster.classes.some((entry) => entry.capacity !== null);
  show(
    panel,
    h("header", { key: name }, h("h2", {}, name), badge(cluster.state), usage, drainButton(name, drains)),
    h(
      "dl",
      { class: "figures" },
      figure("Demand", write(cluster.demand)),
      figure("Load", load === null ? "–" : write(load)),
      figure("Target", write(target)),
      figure("Capacity", write(capacity)),
    ),
    h("p", { class: "footnote" }, remarks(cluster)),
    chart(ofClass ? { ...ofClass, times: history.times } : history, cluster.time, load_unit, panel.clientWidth),
    spills.length > 0 && [
      h("h3", { key: "spills" }, "Spilling"),
      h(
        "ul",
        { key: "spills", class: "rows" },
        spills.slice(0, MOST_SPILLS).map((spill) => spillRow(spill, cluster)),
      ),
    ],
    hasClasses && [
      h("h3", { key: "classes" }, "Classes"),
      h(
        "ul",
        { key: "classes", class: "rows" },
        cluster.classes.map((entry) => classRow(entry, cluster, drains, chartClass)),
      ),
    ],
    servers(cluster, drains),
  );
}

/** @param {ClusterDetail} cluster */
function remarks({ reports, report_age_seconds, demand, unsteered, capacity, configured_capacity, load_unit }) {
  const age = duration(report_age_seconds ?? 0);
  const report = {
    fresh: `Last report ${age} ago.`,
    stale: `The last report is stale: ${age} old.`,
    never: "It has never reported its load.",
  };
  const isReduced = capacity !== null && configured_capacity !== null && capacity < configured_capacity * 0.999;
  return [
    report[reports],
    unsteered > demand / 100 && ` A load of ${amount(unsteered, load_unit)} is not steered by usher.`,
    isReduced && ` With every server in use, its capacity is ${amount(configured_capacity, load_unit)}.`,
  ];
}

/**
 * @param {Spill} spill
 * @param {ClusterDetail} cluster
 */
function spillRow({ from, to, demand, share, added_rtt_ms }, { name, load_unit }) {
  const words =
    from === name
      ? [`${percent(share)} of its demand goes to `, clusterLink(to)]
      : ["Takes demand from ", clusterLink(from)];
  const cost = added_rtt_ms === null ? "" : ` · ${addedTime(added_rtt_ms)}`;
  return h(
    "li",
    { key: `${from} ${to}` },
    h("span", { class: "grows" }, words),
    h("span", { class: "quiet" }, amount(demand, load_unit) + cost),
  );
}

/**
 * @param {ClusterDetail["classes"][number]} entry
 * @param {ClusterDetail} cluster
 * @param {Drain[]} drains
 * @param {(name: string) => void} chartClass
 */
function classRow({ name, demand, capacity, target, drained }, cluster, drains, chartClass) {
  const [limit, aim] = capacity === null ? [cluster.capacity, cluster.target] : [capacity, target];
  const isFull = aim !== null && demand > 0 && demand >= aim * 0.995;
  const hasHistory = cluster.history.classes.some((series) => series.name === name);
  const chooser = { class: "link", title: "Show it in the chart", "aria-pressed": String(name === chartedClass) };
  const ofLimit = capacity === null ? "" : ` of ${amount(capacity, cluster.load_unit)}`;
  return h(
    "li",
    { key: `${cluster.name}:${name}` },
    h("span", { class: "grows" }, hasHistory ? button(name, () => chartClass(name), chooser) : name),
    h(
      "span",
      { class: "quiet" },
      drained > 0 ? `${percent(drained)} drained` : amount(demand, cluster.load_unit) + ofLimit,
    ),
    !!limit && meter(demand / limit, isFull ? "warning" : "fine", aim && aim / limit),
    drainButton(`${cluster.name}:${name}`, drains, "plain"),
  );
}
