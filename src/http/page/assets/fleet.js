// The fleet as this node sees it: a line on what needs attention, and a table of the nodes.

/** @import { Fleet, FleetNode, Overview, Role, State } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { amount, clause, counted, duration, list, percent } from "./format.js";
import { badge, icon, problem, table } from "./parts.js";
import { isLate } from "./states.js";

/** @type {Record<Role, State>} */
const LOOKS = { leader: "ok", follower: "ok", holding: "degraded", alone: "degraded" };

/** @param {Overview} overview */
export function showFleet({ fleet, allocation }) {
  const [line, section] = [find("#fleet-line", HTMLElement), find("#fleet", HTMLElement)];
  line.hidden = section.hidden = fleet === null;
  if (fleet === null) return;

  const lags = (/** @type {FleetNode} */ node) => isLate(node.lag_seconds ?? 0, allocation);
  const found = troubles(fleet, lags);
  const calm = `${counted(fleet.nodes.length, "node")}, led by ${fleet.leader}`;
  show(line, icon(found.length > 0 ? "degraded" : "ok"), h("span", {}, `Fleet: ${found.join("; ") || calm}`));

  const unseen = ` It cannot count ${percent(fleet.unseen_share)} of the fleet's answers, and allows for them.`;
  show(
    find("#fleet-part", HTMLElement),
    h("p", {}, `This node, ${fleet.node}, ${part(fleet)}.`, fleet.unseen_share > 0 && unseen),
    fleet.error !== null && problem(fleet.error),
  );
  show(
    find("#node-list", HTMLElement),
    table(
      [
        ["Node", "name"],
        ["Role"],
        ["Lag", "number"],
        ["Heard"],
        ["Differs"],
        ["Judges"],
        ["Version"],
        ["Answers/s", "number"],
      ],
      fleet.nodes.map((node) => row(node, node.name === fleet.node, lags(node))),
    ),
  );
}

/**
 * Most urgent first.
 * @param {Fleet} fleet
 * @param {(node: FleetNode) => boolean} lags
 */
function troubles({ connected, error, leader, nodes }, lags) {
  // The others only seem silent, and there may well be a leader among them.
  if (!connected) return ["this node is not connected to NATS"];
  const names = (/** @type {FleetNode[]} */ some) => some.map(({ name }) => name);
  const heard = (/** @type {(node: FleetNode) => boolean} */ test) =>
    names(nodes.filter((it) => !it.silent && test(it)));
  const lacksLeader = (/** @type {FleetNode} */ node) => LOOKS[node.role] !== "ok" && node.differs.length === 0;
  /** @type {[names: string[], one: string, several: string][]} */
  const groups = [
    [names(nodes.filter(({ silent }) => silent)), "is silent", "are silent"],
    [leader === null ? [] : heard(lacksLeader), "does not hear the leader", "do not hear the leader"],
    [heard(({ differs }) => differs.length > 0), "differs from the leader", "differ from the leader"],
    [heard((node) => node.role === "follower" && lags(node)), "lags", "lag"],
    [heard(({ judges }) => !judges), "reaches no server", "reach no server"],
  ];
  return [
    ...(error === null ? [] : ["this node has an error"]),
    ...(leader === null ? ["there is no leader"] : []),
    ...groups.flatMap(([names, one, several]) => clause(names, "node", one, several)),
  ];
}

/** @param {Fleet} fleet */
function part({ node, role, leader, nodes }) {
  const differs = nodes.find(({ name }) => name === node)?.differs ?? [];
  const named = leader === null ? "the leader" : `the leader, ${leader}`;
  const unheard = leader === null ? "it hears no leader" : `it has nothing new from ${named}`;
  const why = leader !== null && differs.length > 0 ? `it differs in its ${list(differs)} from ${named}` : unheard;
  return {
    leader: "is the leader, and allocates for all",
    follower: `follows ${named}`,
    holding: `is holding the last allocation: ${unheard}`,
    alone: `allocates alone: ${why}`,
  }[role];
}

/**
 * @param {FleetNode} node
 * @param {boolean} isCurrent
 * @param {boolean} lags
 */
function row(node, isCurrent, lags) {
  const { name, role, silent, lag_seconds, differs } = node;
  // A sound lag is a second or two, which whole seconds would hide.
  const lag =
    lag_seconds === null ? "–" : lag_seconds < 10 ? `${lag_seconds.toFixed(1)}\u00a0s` : duration(lag_seconds);
  // What a silent node said last may no longer be true.
  const current = (/** @type {import("./dom.js").Child} */ cell) => (silent ? "–" : cell);
  return {
    key: name,
    isCurrent,
    cells: [
      role === "leader" && !silent ? h("strong", {}, name) : name,
      silent ? badge("down", "silent") : badge(LOOKS[role], role),
      current(lags ? badge("degraded", lag) : lag),
      isCurrent ? "this node" : `${duration(node.message_age_seconds)} ago`,
      current(differs.length > 0 ? badge("degraded", differs.join(", ")) : "no"),
      current(node.judges ? "yes" : badge("degraded", "no")),
      node.version,
      current(amount(node.answers_per_second)),
    ],
  };
}
