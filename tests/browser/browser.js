// One headless Chromium for a file of tests, which reaches nothing but loopback.

/** @import { TestContext } from "node:test" */
/** @import { Locator, Page } from "playwright-core" */

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { PATIENCE_MS } from "./router.js";

/** A name that is not the router's, and leads to it all the same. */
export const REBOUND_HOST = "rebound.test";

const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
const executablePath = process.env.USHER_TEST_CHROMIUM ?? onPath.find(existsSync);
assert(executablePath, "install chromium, or name it in USHER_TEST_CHROMIUM");

const browser = await chromium.launch({
  executablePath,
  chromiumSandbox: process.getuid?.() !== 0,
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    `--host-resolver-rules=MAP ${REBOUND_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
  ],
});
after(() => browser.close());

/**
 * `errors` gathers what the console would show as such, including what the security policy blocks.
 * @param {TestContext} test
 * @param {string} url
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
export async function visit(test, url, options) {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, ...options });
  test.after(() => page.close());
  page.setDefaultTimeout(PATIENCE_MS);
  /** @type {string[]} */
  const errors = [];
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error.stack)));
  const response = await page.goto(url);
  return { page, errors, headers: response?.headers() ?? {} };
}

/**
 * Waits until such an element is visible with this text.
 * @param {Page} page
 * @param {string} selector
 * @param {string | RegExp} text
 */
export function see(page, selector, text) {
  return page.locator(selector, { hasText: text }).first().waitFor();
}

/**
 * @param {Page} page
 * @param {string} name
 */
export function button(page, name) {
  return page.getByRole("button", { name, exact: true });
}

/**
 * @param {Page} page
 * @param {string} token
 */
export async function enterToken(page, token) {
  await page.getByLabel("Token", { exact: true }).fill(token);
  await page.keyboard.press("Enter");
}

/**
 * @param {Page} page
 * @param {string} name
 * @param {string} client
 */
export async function explain(page, name, client) {
  await page.getByLabel("Name", { exact: true }).fill(name);
  await page.getByLabel("Client", { exact: true }).fill(client);
  await page.keyboard.press("Enter");
}

/** @param {Locator} element */
export function hasFocus(element) {
  return element.evaluate((element) => element === document.activeElement);
}
