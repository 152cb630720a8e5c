// Users' text stays text, and only the router's own page gets at the API.

import assert from "node:assert/strict";
import { test } from "node:test";
import { REBOUND_HOST, enterToken, explain, see, visit } from "./browser.js";
import { callApi, drainsOf, startDemo, startRouter, startServer } from "./router.js";

const MARKUP = "<b id=markup>bold</b><img src=x onerror=alert(1)>";

test("markup in a name, a drain's reason and a probe's reply shows as text", async (t) => {
  const port = await startServer(t, (_, response) => response.writeHead(200, MARKUP).end(MARKUP));
  const router = await startRouter(
    t,
    `check.edge = { kind = "http", port = ${port}, body = "${MARKUP}!", timeout = "30s" }
     cluster.fra = { location = [50, 8], check = "edge", servers = ["127.0.0.1"] }
     cluster.ams = { location = [52, 5], servers = ["127.0.2.1", "127.0.2.2"] }`,
  );
  const report = { cluster: "ams", server: "127.0.2.1", healthy: false, reason: MARKUP };
  await callApi(router, "reports", { method: "POST", body: JSON.stringify(report) });
  await callApi(router, "drains/fra?force=true", { method: "PUT", body: JSON.stringify({ reason: MARKUP }) });

  const { page, errors } = await visit(t, `${router.url}#cluster=fra`);
  await see(page, "#detail li", `the body lacks "${MARKUP}!"`);
  await see(page, "#drain-list", MARKUP);
  await see(page, "#event-list", MARKUP);
  await page.goto(`${router.url}#cluster=ams`);
  await see(page, "#detail li", `Its agent says: ${MARKUP}`);
  await page.goto(`${router.url}#cluster=${encodeURIComponent(MARKUP)}`);
  await see(page, "#detail", `no cluster "${MARKUP}"`);
  assert.equal(await page.locator("#markup").count(), 0);

  // The config refuses such a name, so it is put into the reply on the way.
  for (const [pattern, path] of [
    ["**/overview", "overview"],
    ["**/clusters/*", "clusters/fra"],
  ]) {
    const reply = await (await callApi(router, path)).text();
    await page.route(pattern, (route) => route.fulfill({ body: reply.replaceAll('"fra"', JSON.stringify(MARKUP)) }));
  }
  for (const place of ["#cluster-list a", "#headline", "#map .marker", "#detail h2"]) await see(page, place, MARKUP);
  assert.deepEqual(errors, []);

  await explain(page, MARKUP, "127.0.0.1");
  await see(page, "#explanation .problem", "expected a domain name");
  assert.equal(await page.locator("#markup").count(), 0);
});

test("the policy lets nothing in, and neither another origin nor a rebound name reads or drains", async (t) => {
  const demo = await startDemo(t, "1h");
  const { page, headers } = await visit(t, demo.url);
  assert.match(headers["content-security-policy"], /^default-src 'none';/);
  assert.doesNotMatch(headers["content-security-policy"], /unsafe|\*|data:|http/);
  assert.equal(headers["x-content-type-options"], "nosniff");
  await assert.rejects(
    page.evaluate((markup) => (document.body.innerHTML = markup), MARKUP),
    /TrustedHTML/,
  );

  /** @type {(url: string, options?: RequestInit) => Promise<number | string>} */
  const statusOf = (url, options) =>
    page.evaluate(
      ({ url, options }) =>
        fetch(url, options).then(
          ({ status }) => status,
          () => "blocked",
        ),
      { url, options },
    );
  const reads = ["overview", "status", "clusters/fra", "drains", "demand"].map((path) => `api/v1/${path}`);
  const drain = "api/v1/drains/fra?force=true";
  for (const path of reads) assert.equal(await statusOf(path), 200, path);

  const port = await startServer(t, (_, response) =>
    response.setHeader("Content-Type", "text/html").end(`<iframe src="${demo.url}"></iframe>`),
  );
  await page.goto(`http://127.0.0.1:${port}/`);
  for (const path of reads) assert.equal(await statusOf(demo.url + path), "blocked", path);
  const asAdmin = { method: "PUT", headers: { Authorization: `Bearer ${demo.token}` } };
  assert.equal(await statusOf(demo.url + drain, asAdmin), "blocked");
  assert.notEqual(page.frames()[1].url(), demo.url);

  await page.goto(demo.url.replace("127.0.0.1", REBOUND_HOST));
  await see(page, "#connection", "Locked");
  for (const path of reads) assert.equal(await statusOf(path), 403, path);
  assert.match(String(await statusOf(drain, { method: "PUT" })), /^40[13]$/);
  assert.deepEqual(await drainsOf(demo), []);
});

test("off loopback, the page reads nothing until it has the token", async (t) => {
  const router = await startRouter(t, `cluster.fra = { servers = ["127.0.1.1"] }`, "0.0.0.0");
  const { page, errors } = await visit(t, router.url);
  await see(page, "#connection", "Locked");
  await enterToken(page, router.token);
  await see(page, "#headline", "fra is up");
  await page.reload();
  await see(page, "#connection", "Live");

  await page.locator("#token-button", { hasText: "Forget token" }).click();
  await page.locator("main").waitFor({ state: "hidden" });
  assert.deepEqual(errors, []);
});
