// Reads the router again and again, and hands what it says to the panels.

/** @import { ClusterDetail, Overview } from "../replies.js" */

import { Failure, asFailure, request, token } from "./api.js";
import { showClusters } from "./clusters.js";
import { showDetail, showNoDetail } from "./detail.js";
import { find } from "./dom.js";
import { showDrains } from "./drains.js";
import { showEvents } from "./events.js";
import { showFleet } from "./fleet.js";
import { showMap } from "./map.js";
import { showFailure, showLive } from "./notices.js";
import { poll } from "./poll.js";
import { chooseByDefault, chosenCluster } from "./selection.js";
import { showSerials } from "./serials.js";
import { mostUrgentFirst } from "./states.js";
import { showSummary } from "./summary.js";
import "./theme.js";

const isGuarded = document.documentElement.dataset.reading === "guarded";
const panels = find("main", HTMLElement);

addEventListener("hashchange", revealDetail);
addEventListener("click", ({ target }) => {
  // A link to the cluster that is chosen already changes no address.
  if (target instanceof Element && target.closest("a")?.getAttribute("href") === location.hash) revealDetail();
});

function revealDetail() {
  const detail = find("#detail", HTMLElement);
  detail.focus({ preventScroll: true });
  const { top } = detail.getBoundingClientRect();
  if (top < 0 || top > innerHeight * 0.6) detail.scrollIntoView();
  dispatchEvent(new Event("outdated"));
}

poll(async () => {
  try {
    if (isGuarded && !token.get()) throw new Failure(401, { error: "off loopback, reading needs the admin token" });
    await update();
  } catch (error) {
    const failure = asFailure(error);
    if (failure.needsToken) panels.hidden = true;
    showFailure(failure);
  }
});

async function update() {
  /** @type {Overview} */
  const overview = await request("GET", "overview");
  chooseByDefault(overview.clusters.toSorted(mostUrgentFirst)[0]?.name ?? "");
  panels.hidden = false;
  for (const panel of [showSummary, showMap, showClusters, showEvents, showSerials, showDrains, showFleet]) {
    panel(overview);
  }
  await updateDetail(overview);
  showLive(overview);
}

/** @param {Overview} overview */
async function updateDetail({ clusters, drains }) {
  const name = chosenCluster();
  if (!clusters.some((cluster) => cluster.name === name)) return showNoDetail(name);
  try {
    /** @type {ClusterDetail} */
    const cluster = await request("GET", `clusters/${encodeURIComponent(name)}`);
    showDetail(cluster, drains);
  } catch (error) {
    // A reload may have removed it since the overview.
    if (asFailure(error).status !== 404) throw error;
    showNoDetail(name);
  }
}
