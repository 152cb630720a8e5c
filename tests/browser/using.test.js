// Explaining and draining, by mouse and by keyboard, on small screens and in large networks.

/** @import { Locator, Page } from "playwright-core" */

import assert from "node:assert/strict";
import { test } from "node:test";
import { button, enterToken, explain, hasFocus, see, visit } from "./browser.js";
import { drainsOf, startDemo, startRouter } from "./router.js";

const TOKYO = "133.11.1.1";

test("a drain is previewed, changes what explain says, and is lifted", async (t) => {
  const demo = await startDemo(t, "1h");
  const { page, errors } = await visit(t, `${demo.url}#cluster=tyo`);
  await see(page, "#map .place", "mostly served by tyo");
  await see(page, "#detail h3", "3 of 3 up");
  await explain(page, "a212.g.cdn.example", TOKYO);
  await see(page, ".answers li", /^tyo.*127\.0\.11\./);

  await button(page, "Drain tyo").click();
  await enterToken(page, demo.token);
  await see(page, "#preview tr", /tyo → [a-z]{3}.*\+\d+\sms/);
  await page.getByLabel("Reason").fill("new switches");
  await page.keyboard.press("Enter");
  await page.getByLabel("Lift the drain").selectOption("In 1 hour");
  assert.deepEqual(await drainsOf(demo), []);

  await page.locator("#drain-confirm").click();
  await see(page, "#drain-list li", /tyo.*new switches.*lifts in \d+\smin/);
  await see(page, "#headline", "tyo is drained");
  await explain(page, "a212.g.cdn.example", TOKYO);
  await see(page, "#explanation tr", /^tyo.*drained/);

  await button(page, "Undrain tyo").first().click();
  await page.locator("#drain-confirm").click();
  await page.locator("#drains").waitFor({ state: "hidden" });
  assert.deepEqual(await drainsOf(demo), []);
  assert.deepEqual(errors, []);
});

test("the keyboard alone finds a cluster and drains a server, and updates keep its place", async (t) => {
  const demo = await startDemo(t, "1h");
  const { page, errors } = await visit(t, demo.url);
  await see(page, "#connection", "Live");
  await page.keyboard.press("/");
  await page.keyboard.type("syd");
  await tabTo(page, page.locator("#cluster-list a", { hasText: "syd" }));
  await page.keyboard.press("Enter");
  await see(page, "#detail h2", "syd");

  await tabTo(page, button(page, "Drain syd/syd-2"));
  for (let update = 0; update < 2; update++) await page.waitForResponse(/clusters\/syd/);
  await page.keyboard.press("Enter");
  await page.keyboard.insertText(demo.token);
  await page.keyboard.press("Enter");
  await see(page, "#preview", "Where the traffic goes");
  await tabTo(page, page.locator("#drain-confirm"));
  await page.keyboard.press("Enter");

  await see(page, "#detail li", /syd-2.*drained/);
  const undrain = page.locator("#detail").getByRole("button", { name: "Undrain syd/syd-2" });
  await undrain.waitFor();
  assert(await hasFocus(undrain));
  assert.deepEqual(errors, []);
});

test("a wrong token is asked for again, and an objection has to be overruled", async (t) => {
  const router = await startRouter(t, `cluster.only = { servers = ["127.0.1.1"] }`);
  const { page } = await visit(t, router.url);
  await button(page, "Drain only").click();
  await enterToken(page, "sesame");
  await see(page, "#token-dialog", "the token is wrong");
  await enterToken(page, router.token);
  await see(page, "#preview .problem", "web");

  await page.locator("#drain-confirm").click();
  assert.deepEqual(await drainsOf(router), []);
  await page.getByLabel("Drain in spite of this").check();
  await page.locator("#drain-confirm").click();
  await see(page, "#headline", "only is drained");
});

test("2,000 clusters can be searched and paged on a phone, in either theme", async (t) => {
  const clusters = Array.from({ length: 2000 }, (_, index) => {
    const location = [(index % 40) * 2.5 - 40, Math.floor(index / 40) * 6 - 150];
    return `cluster.site-${index} = { location = [${location}], capacity = "40Gbps", servers = ["127.1.${index >> 8}.${index & 255}"] }`;
  });
  const router = await startRouter(t, clusters.join("\n"));
  const { page, errors } = await visit(t, router.url, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  await see(page, "#headline", "All 2,000 clusters are up");
  assert.equal(await page.locator("#map .marker").count(), 2000);
  await page.locator(".pager button", { hasText: "Next" }).click();
  await see(page, ".pager", "13–24 of 2,000");
  await page.locator("#filter").fill("site-1999");
  await page.locator("#cluster-list a").click();
  await see(page, "#detail", /site-1999.*40\sGbps/);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);

  const redOfBackground = () =>
    page.evaluate(() => parseInt(getComputedStyle(document.documentElement).backgroundColor.slice(4)));
  assert((await redOfBackground()) < 50);
  await page.locator("#theme").click();
  assert((await redOfBackground()) > 200);
  assert.deepEqual(errors, []);
});

/**
 * @param {Page} page
 * @param {Locator} element
 */
async function tabTo(page, element) {
  for (let presses = 0; !(await hasFocus(element)); presses++) {
    assert(presses < 20, `Tab does not reach ${element}`);
    await page.keyboard.press("Tab");
  }
}
