// The page shows what happens, as it happens.

import assert from "node:assert/strict";
import { test } from "node:test";
import { see, visit } from "./browser.js";
import { startDemo } from "./router.js";

test("a surge spills, and a site fails and comes back", async (t) => {
  const demo = await startDemo(t, "6s");
  const { page, errors } = await visit(t, `${demo.url}#cluster=fra`);
  await see(page, "#serial-list td", /^a\d+\.g\.cdn\.example$/);
  await see(page, "#map .place", "mostly served by tyo");
  assert.equal(await page.locator("#map .marker").count(), 12);

  await Promise.all([
    see(page, "#headline", /fra.* (is|are) (full|over capacity)/),
    see(page, "#map .spill", "fra to ams"),
    see(page, "#detail li", /\d+% of its demand goes to ams/),
    see(page, "#event-list li", /fra .*moved to .*ams/),
  ]);

  await page.locator("#map .marker", { hasText: "nyc" }).click();
  await Promise.all([
    see(page, "#headline", "nyc is down"),
    see(page, "#map .label", "nyc down"),
    see(page, "#map .spill", "nyc to chi"),
    see(page, "#cluster-list tr", /nyc\s*down.*0\/3/),
    see(page, "#detail li", /nyc-1.*Down for.*HTTP status 503/),
    see(page, "#event-list li", "nyc is down"),
  ]);

  await see(page, "#detail h3", "3 of 3 up");
  await see(page, "#detail", /Last report \d+\ss ago/);
  assert.match((await page.locator(".chart .line.demand").getAttribute("d")) ?? "", /^M[\d.]+,[\d.]+ [\d.]+,/);
  assert.deepEqual(errors, []);
});

test("a router that hangs or ends is called unreachable, and one that is back is live", async (t) => {
  const demo = await startDemo(t, "1h");
  const { page } = await visit(t, demo.url);
  await see(page, "#connection", "Live");

  demo.signal("SIGSTOP");
  await see(page, "#notices", /The router is unreachable\. What you see is from \d\d:\d\d:\d\d/);
  assert.equal(await page.locator("#cluster-list tbody tr").count(), 12);

  demo.signal("SIGCONT");
  await see(page, "#connection", "Live");
  await page.getByText("The router is unreachable").waitFor({ state: "detached" });

  demo.signal("SIGTERM");
  await see(page, "#connection", "Unreachable");
});
