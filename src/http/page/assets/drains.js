// The list of drains in force.

/** @import { Overview } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { drainButton } from "./drain.js";
import { count, duration, percent } from "./format.js";
import { badge } from "./parts.js";

const MOST_ROWS = 200;

/** @param {Overview} overview */
export function showDrains({ drains, time }) {
  find("#drains", HTMLElement).hidden = drains.length === 0;
  const rows = drains.slice(0, MOST_ROWS).map((drain) => {
    const { target, state, local, progress, reason, start_time, expiry_time } = drain;
    const expiry = expiry_time === null ? "" : `; lifts in ${duration(expiry_time - time)}`;
    return h(
      "li",
      { key: target },
      h("strong", { class: "grows" }, target),
      state === "draining" ? badge(state, `draining, ${percent(progress)}`) : badge("drained", state),
      local && badge("degraded", "this node only"),
      drainButton(target, [drain], "plain"),
      reason && h("p", { class: "remark" }, reason),
      h("p", { class: "remark" }, `Began ${duration(time - start_time)} ago${expiry}.`),
    );
  });
  show(
    find("#drain-list", HTMLElement),
    h("ul", { class: "rows" }, rows),
    drains.length > rows.length &&
      h("p", { class: "footnote" }, `${count(drains.length - rows.length)} more are listed by "usher status".`),
  );
}
