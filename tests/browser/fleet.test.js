// The page shows a fleet. The router is real and single; a made-up fleet is put into its reply on the way.

/** @import { Fleet } from "../../src/http/page/replies.js" */

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { see, visit } from "./browser.js";
import { callApi, startRouter } from "./router.js";

const MARKUP = "<b id=markup>bold</b>";

/** @type {Fleet} */
const EXAMPLE = JSON.parse(readFileSync(new URL("../fixtures/fleet/status.json", import.meta.url), "utf8"));

test("a fleet shows its nodes, its leader and what needs attention, and a single router none of it", async (t) => {
  const router = await startRouter(t, `cluster.fra = { location = [50, 8], servers = ["127.0.1.1"] }`);
  const { page, errors } = await visit(t, router.url);
  await see(page, "#connection", "Live");
  for (const part of ["#fleet", "#fleet-line"]) assert(await page.locator(part).isHidden(), part);

  const overview = await (await callApi(router, "overview")).json();
  let fleet = EXAMPLE;
  await page.route("**/overview", (route) => route.fulfill({ json: { ...overview, fleet } }));
  await see(page, "#fleet-line", /^Fleet: ns4 is silent; ns3 differs from the leader; ns3 reaches no server$/);
  await see(page, "#fleet-part", "This node, ns2, follows the leader, ns1. It cannot count 25%");
  const rows = await page.locator("#node-list tbody tr").all();
  assert.deepEqual(await Promise.all(rows.map((row) => row.locator("td").allTextContents())), [
    ["ns1", "leader", "0.3\u00a0s", "1\u00a0s ago", "no", "yes", "1.1.0", "1.2k"],
    ["ns2", "follower", "1.5\u00a0s", "this node", "no", "yes", "1.1.0", "950"],
    ["ns3", "alone", "–", "1\u00a0s ago", "config, map", "no", "1.2.0", "850"],
    ["ns4", "silent", "–", "75\u00a0s ago", "–", "–", "1.1.0", "–"],
  ]);

  await page.setViewportSize({ width: 360, height: 700 });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "it fits a phone");

  const [leader, follower] = EXAMPLE.nodes;
  fleet = { ...EXAMPLE, nodes: [leader, follower] };
  await see(page, "#fleet-line", /^Fleet: 2 nodes, led by ns1$/);

  fleet = {
    ...EXAMPLE,
    nodes: [leader, { ...follower, lag_seconds: 40 }, { ...follower, name: "ns3", role: "holding" }],
  };
  await see(page, "#fleet-line", /^Fleet: ns3 does not hear the leader; ns2 lags$/);

  const stranger = { ...follower, name: MARKUP, version: MARKUP, silent: true };
  fleet = { ...EXAMPLE, role: "holding", leader: null, error: MARKUP, nodes: [stranger] };
  await see(page, "#fleet-line", `this node has an error; there is no leader; ${MARKUP} is silent`);
  for (const part of ["#fleet .problem", "#node-list td"]) await see(page, part, MARKUP);
  assert.equal(await page.locator("#markup").count(), 0);

  fleet = { ...fleet, role: "alone", connected: false };
  await see(page, "#fleet-line", /^Fleet: this node is not connected to NATS$/);
  await see(page, "#fleet-part", "allocates alone: it hears no leader");
  assert.deepEqual(errors, []);
});
