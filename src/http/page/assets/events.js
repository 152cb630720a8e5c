// The router's recent events, in its own words.

/** @import { Overview } from "../replies.js" */

import { find, h, show } from "./dom.js";
import { clock, duration } from "./format.js";
import { empty, icon } from "./parts.js";

/** Past this age, a time of day no longer says when. */
const HALF_A_DAY = 12 * 3600;

/** @param {Overview} overview */
export function showEvents({ events, time: now }) {
  const items = events.map(({ id, time, severity, text }) => {
    const when = now - time < HALF_A_DAY ? clock(time) : `${duration(now - time)} ago`;
    const sign = severity === "info" ? h("i", { class: "dot" }) : icon(severity === "critical" ? "down" : "degraded");
    return h(
      "li",
      { key: id },
      sign,
      h("p", {}, text.replace(/(\d) ms\b/g, "$1\u00a0ms")),
      h("time", { datetime: new Date(time * 1000).toISOString() }, when),
    );
  });
  show(find("#event-list", HTMLElement), items.length > 0 ? h("ol", {}, items) : empty("Nothing has happened yet."));
}
