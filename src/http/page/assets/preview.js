// Says where a drain would send the traffic.

/** @import { Placement, Preview } from "../replies.js" */

import { h } from "./dom.js";
import { addedTime, amount, counted, percent } from "./format.js";
import { badge, empty, problem, table } from "./parts.js";

const MOST_MOVES = 8;
const MOST_OBJECTIONS = 5;

/** @param {Preview} preview */
export function describePreview({ objections, moved, moves, before, after, load_unit }) {
  const rows = moves.slice(0, MOST_MOVES).map(({ from, to, demand, rtt_before_ms, rtt_ms }) => {
    const [was, willBe] = [before, after].map(({ clusters }) => clusters.find(({ name }) => name === to));
    return {
      cells: [
        [`${from ?? "nowhere"} → `, h("strong", {}, to ?? "nowhere")],
        amount(demand, load_unit),
        rtt_ms === null || rtt_before_ms === null ? "–" : addedTime(rtt_ms - rtt_before_ms),
        willBe?.capacity ? `${fullness(was)} → ${fullness(willBe)}` : "–",
        willBe && badge(willBe.state),
      ],
    };
  });
  const more = (/** @type {number} */ number, /** @type {string} */ noun) =>
    number > 0 && h("p", { class: "footnote" }, `And ${counted(number, noun)}.`);
  return [
    h("h3", {}, "Where the traffic goes"),
    rows.length === 0
      ? empty("No demand changes cluster.")
      : [
          h("p", { class: "quiet" }, `As things stand, a demand of ${amount(moved, load_unit)} would change cluster.`),
          table(
            [
              ["Move", "name"],
              ["Demand", "number"],
              ["Round trip", "number"],
              ["Used there", "number"],
              ["Then", "roomy"],
            ],
            rows,
          ),
        ],
    more(moves.length - rows.length, "smaller move"),
    objections.slice(0, MOST_OBJECTIONS).map(problem),
    more(objections.length - MOST_OBJECTIONS, "more objection"),
  ].flat();
}

/** @param {Placement["clusters"][number] | undefined} cluster */
function fullness(cluster) {
  return percent(cluster?.capacity ? cluster.load / cluster.capacity : null);
}
