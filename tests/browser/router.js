// Runs the real binary on loopback for the length of a test. `cargo test` or `cargo build` leaves it in place.

/** @import { TestContext } from "node:test" */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";

/** Only a failing test waits this long. It holds several of the demo's loops, as a busy machine may miss a scene. */
export const PATIENCE_MS = 90_000;

const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
const BINARY = resolve(REPOSITORY, process.env.CARGO_TARGET_DIR ?? "target", "debug/usher");

/**
 * @param {TestContext} test
 * @param {string} scene How long each lasts; "1h" is a calm day throughout.
 */
export async function startDemo(test, scene) {
  const usher = start(test, newFolder(), ["demo", "--dns-port", "0", "--http-port", "0", "--scene", scene]);
  const [, url, tokenFile] = await usher.until(() => usher.output().match(/browser: (\S+)\n.*the token in (.+)\n/));
  return { url, token: readFileSync(tokenFile, "utf8").trim(), signal: usher.signal };
}

/**
 * @param {TestContext} test
 * @param {string} sections The config's clusters and checks.
 * @param {string} [listen]
 */
export async function startRouter(test, sections, listen = "127.0.0.1") {
  const folder = newFolder();
  const config = `dns = { listen = ["127.0.0.1:0"], threads = 1 }
    http = { listen = "${listen}:0" }
    zone = [{ name = "cdn.example", file = "zone" }]
    service.web = { names = ["a{serial}.g.cdn.example"] }
    ${sections}`;
  writeFileSync(join(folder, "usher.toml"), config);
  writeFileSync(join(folder, "zone"), "$TTL 1h\n@ SOA ns1 hostmaster 1 2h 30m 2w 1m\n@ NS ns1\nns1 A 127.0.0.1\n");
  const usher = start(test, folder, ["serve", "-c", "usher.toml"]);
  const state = (/** @type {string} */ name) => readFileSync(join(folder, "state", name), "utf8").trim();
  const url = await usher.until(async () => {
    const url = `http://127.0.0.1:${state("http.address").split(":")[1]}/`;
    return (await fetch(`${url}readyz`)).ok ? url : null;
  });
  return { url, token: state("admin.token") };
}

/**
 * A web server that is not usher. Returns its port.
 * @param {TestContext} test
 * @param {import("node:http").RequestListener} reply
 */
export async function startServer(test, reply) {
  const server = createServer(reply).listen(0, "127.0.0.1");
  await once(server, "listening");
  test.after(() => server.close().closeAllConnections());
  return /** @type {import("node:net").AddressInfo} */ (server.address()).port;
}

/**
 * Asks the API directly, as the admin.
 * @param {{ url: string, token: string }} router
 * @param {string} path
 * @param {RequestInit} [options]
 */
export function callApi({ url, token }, path, options) {
  return fetch(`${url}api/v1/${path}`, { ...options, headers: { Authorization: `Bearer ${token}` } });
}

/**
 * @param {{ url: string, token: string }} router
 * @returns {Promise<Record<string, any>[]>}
 */
export async function drainsOf(router) {
  return (await (await callApi(router, "drains")).json()).drains;
}

function newFolder() {
  return mkdtempSync(join(tmpdir(), "usher-page-"));
}

/**
 * @param {TestContext} test
 * @param {string} folder
 * @param {string[]} words
 */
function start(test, folder, words) {
  const child = spawn(BINARY, words, { cwd: folder, env: { TMPDIR: folder } });
  const ended = once(child, "close");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  test.after(async () => {
    child.kill("SIGKILL");
    await ended;
    rmSync(folder, { recursive: true });
  });
  return {
    output: () => output,
    signal: (/** @type {NodeJS.Signals} */ name) => child.kill(name),
    /**
     * @template T
     * @param {() => T | null | Promise<T | null>} look It may throw while the router is not there yet.
     * @returns {Promise<T>}
     */
    async until(look) {
      for (const end = Date.now() + PATIENCE_MS; Date.now() < end && child.exitCode === null; await setTimeout(50)) {
        const found = await Promise.resolve()
          .then(look)
          .catch(() => null);
        if (found) return found;
      }
      throw new Error(`usher did not start:\n${output}`);
    },
  };
}
