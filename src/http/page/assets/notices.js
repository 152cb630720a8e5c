// Says whether what is shown is live, and what is wrong with the router itself.

/** @import { Failure } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Overview } from "../replies.js" */

import { token } from "./api.js";
import { find, h, show } from "./dom.js";
import { clock, duration } from "./format.js";
import { badge, button, icon } from "./parts.js";
import { isLate } from "./states.js";
import { askForToken } from "./token.js";

const notices = find("#notices", HTMLElement);
const connection = find("#connection", HTMLElement);

/** @type {number | null} */
let lastHeard = null;

/** @type {string | null} The token that was in use when the dialog last opened by itself. */
let askedAbout = null;

/** @param {Overview} overview */
export function showLive({ version, uptime_seconds, time, allocation, reloads }) {
  lastHeard = time;
  document.body.classList.remove("stale");
  show(connection, badge("ok", "Live"));
  show(find("#router", HTMLElement), `${location.host} · version ${version} · up ${duration(uptime_seconds)}`);
  const since = clock(time - allocation.age_seconds);
  show(
    notices,
    isLate(allocation.age_seconds, allocation) &&
      notice("The allocation is late.", `Answers still follow the one made at ${since}.`),
    Object.entries(reloads).map(
      ([files, { error }]) =>
        error && notice(`The ${files} could not be reloaded; the last good one is in force.`, error),
    ),
  );
}

/** @param {Failure} failure */
export function showFailure(failure) {
  document.body.classList.add("stale");
  if (failure.needsToken) return showLocked(failure);
  const [word, title] =
    failure.status === 503 ? ["Not ready", "The router is not ready."] : ["Unreachable", "The router is unreachable."];
  const cause = failure.status === 0 ? "" : `Cause: ${failure.message}. `;
  const age = lastHeard === null ? "" : `What you see is from ${clock(lastHeard)}. `;
  document.title = `${word} · usher`;
  show(connection, badge("down", word));
  show(notices, notice(title, `${cause}${age}The page keeps trying.`));
}

/** @param {Failure} failure */
function showLocked(failure) {
  const ask = () => askForToken(token.get() && `Refused: ${failure.message}.`);
  document.title = "usher";
  show(connection, badge("drained", "Locked"));
  show(notices, notice("The page is locked:", `${failure.message}.`, button("Enter token", ask)));
  if (askedAbout !== token.get()) ask();
  askedAbout = token.get();
}

/**
 * @param {string} title
 * @param {string} text
 * @param {Child} [action]
 */
function notice(title, text, action) {
  return h("div", { class: "notice" }, icon("degraded"), h("p", {}, h("strong", {}, title), ` ${text}`), action);
}
