// The network in one sentence and five figures.

/** @import { ClusterSummary, Overview } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { amount, clause, count, percent } from "./format.js";
import { figure, icon } from "./parts.js";
import { BY_URGENCY, STATES, serverCount, sum } from "./states.js";

/** The query rate is a mean over this many seconds. */
const RATE_SECONDS = 10;

/** @type {{ time: number, replies: number }[]} */
let readings = [];

/** @param {Overview} overview */
export function showSummary(overview) {
  const { clusters, demand, spilled, load_unit } = overview;
  const worst = BY_URGENCY.find((state) => clusters.some((cluster) => cluster.state === state)) ?? "ok";
  const sentence = headline(clusters);
  document.title = `${sentence} · usher`;
  show(find("#headline", HTMLElement), icon(worst), h("span", {}, sentence));

  const limited = clusters.filter(({ capacity }) => capacity !== null);
  const capacity = sum(limited.map((cluster) => cluster.capacity ?? 0));
  const taken = sum(limited.map((cluster) => cluster.demand + cluster.unsteered));
  const up = sum(clusters.map((cluster) => cluster.server_counts.up));
  const rate = queryRate(overview);
  show(
    find("#totals", HTMLElement),
    figure("Demand", amount(demand, load_unit)),
    figure(
      "Capacity used",
      percent(capacity ? taken / capacity : null),
      capacity > 0 && `of ${amount(capacity, load_unit)}`,
    ),
    figure("Spilling", percent(demand ? spilled / demand : 0)),
    figure("Servers up", count(up), `of ${count(sum(clusters.map(serverCount)))}`),
    figure("Queries/s", rate === null ? "–" : amount(rate)),
  );
}

/** @param {ClusterSummary[]} clusters */
function headline(clusters) {
  const clauses = BY_URGENCY.filter((state) => state !== "ok").flatMap((state) => {
    const names = clusters.filter((cluster) => cluster.state === state).map(({ name }) => name);
    return clause(names, "cluster", `is ${STATES[state].word}`, `are ${STATES[state].word}`);
  });
  if (clauses.length > 0) return clauses.join("; ").replace(/(?<= clusters .*) clusters /g, " ");
  if (clusters.length === 0) return "No clusters are configured";
  return clusters.length === 1
    ? `${clusters[0].name} is up and has room`
    : `All ${count(clusters.length)} clusters are up and have room`;
}

/** @param {Overview} overview */
function queryRate({ time, queries: { replies } }) {
  // A higher count than today's is from before a restart.
  readings = readings.filter((reading) => reading.time > time - RATE_SECONDS && reading.replies <= replies);
  readings.push({ time, replies });
  const [first] = readings;
  return time > first.time ? (replies - first.replies) / (time - first.time) : null;
}
