// A cluster's servers, those in trouble first.

/** @import { ClusterDetail, Drain, Server, ServerState, State } from "../replies.js" */

import { h } from "./dom.js";
import { drainButton } from "./drain.js";
import { count, duration } from "./format.js";
import { badge } from "./parts.js";
import { mostUrgentFirst } from "./states.js";

const MOST_ROWS = 200;

/** @type {Record<ServerState, { state: State, word: string }>} */
const LOOKS = {
  down: { state: "down", word: "down" },
  reported_down: { state: "down", word: "reported down" },
  joining: { state: "draining", word: "joining" },
  drained: { state: "drained", word: "drained" },
  up: { state: "ok", word: "up" },
};

/**
 * @param {ClusterDetail} cluster
 * @param {Drain[]} drains
 */
export function servers({ name, servers }, drains) {
  const sorted = servers.toSorted((one, other) => mostUrgentFirst(look(one), look(other)));
  const up = servers.filter(({ state }) => state === "up").length;
  const rows = sorted.slice(0, MOST_ROWS).map((server) => row(server, `${name}/${server.name}`, drains));
  const rest = `${count(servers.length - rows.length)} more are listed by "usher status --all".`;
  return [
    h("h3", { key: "servers" }, `Servers: ${count(up)} of ${count(servers.length)} up`),
    h("ul", { key: "servers", class: "rows scrolls" }, rows),
    servers.length > rows.length && h("p", { key: "servers", class: "footnote" }, rest),
  ];
}

/**
 * @param {Server} server
 * @returns {{ state: State, word: string }}
 */
function look({ state, addresses }) {
  const isPartlyDown = state === "up" && addresses.some(({ healthy }) => !healthy);
  return isPartlyDown ? { state: "degraded", word: "partly down" } : LOOKS[state];
}

/**
 * @param {Server} server
 * @param {string} target
 * @param {Drain[]} drains
 */
function row(server, target, drains) {
  const { state, word } = look(server);
  const addresses = server.addresses.map(({ address }) => address).filter((address) => address !== server.name);
  const errors = server.addresses.flatMap(({ address, healthy, unchanged_seconds, last_error }) => {
    if (last_error === null) return [];
    const since = unchanged_seconds === null ? "" : ` for ${duration(unchanged_seconds)}`;
    const which = server.addresses.length > 1 ? ` (${address})` : "";
    return [`${healthy ? "Last probe error" : `Down${since}`}${which}: ${last_error}`];
  });
  if (server.reported_down !== null) errors.push(`Its agent says: ${server.reported_down}`);
  return h(
    "li",
    { key: target },
    h("span", { class: "grows" }, server.name, " ", h("code", { class: "quiet" }, addresses.join(" "))),
    badge(state, word),
    drainButton(target, drains, "plain"),
    errors.map((error) => h("p", { class: "remark" }, error)),
  );
}
