// The chosen cluster. It is kept in the address, so that it can be linked to and the back button works.

import { h } from "./dom.js";

const PREFIX = "#cluster=";

/** The cluster that is shown while the address names none. */
let fallback = "";

export function chosenCluster() {
  return new URLSearchParams(location.hash.slice(1)).get("cluster") || fallback;
}

/** @param {string} name */
export function chooseByDefault(name) {
  fallback ||= name;
}

/** @param {string} name */
export function clusterLink(name) {
  return h("a", { href: addressOf(name) }, name);
}

/** @param {string} name */
export function addressOf(name) {
  return PREFIX + encodeURIComponent(name);
}
