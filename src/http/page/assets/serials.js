// The names that get the most answers.

/** @import { Overview } from "../replies.js" */

import { find, show } from "./dom.js";
import { explainName } from "./explain.js";
import { amount, count } from "./format.js";
import { button, empty, table } from "./parts.js";
import { clusterLink } from "./selection.js";

/** @param {Overview} overview */
export function showSerials({ serials }) {
  const rows = serials.map(({ name, cluster, answers_per_second, k }) => ({
    key: `${name} ${cluster}`,
    cells: [
      button(name, () => explainName(name), { class: "link", title: "Explain this name" }),
      clusterLink(cluster),
      amount(answers_per_second),
      count(k),
    ],
  }));
  show(
    find("#serial-list", HTMLElement),
    rows.length === 0
      ? empty("No steered name has been asked for lately.")
      : table([["Name", "name"], ["Cluster"], ["Answers/s", "number"], ["k", "number"]], rows),
  );
}
