// Talks to the router that served the page, and keeps the token for this tab.

import { remembered } from "./memory.js";

/** A router that takes longer to be read counts as unreachable. */
const READ_LIMIT_MS = 8_000;

/** A drain waits for a whole plan. */
const CHANGE_LIMIT_MS = 50_000;

export const token = remembered("sessionStorage", "usher-token");

/** The router said no, or with status 0, said nothing. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {any} [body]
   */
  constructor(status, body) {
    super(body?.error ?? (status ? `the reply was not the router's (status ${status})` : "the router did not reply"));
    this.status = status;
    this.body = body;
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

/**
 * Anything else is a fault in the page, and is thrown on.
 * @param {unknown} error
 */
export function asFailure(error) {
  if (error instanceof Failure) return error;
  throw error;
}

/**
 * @param {"GET" | "PUT" | "DELETE"} method
 * @param {string} path Relative, so that a proxy may serve the page below a prefix.
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function request(method, path, body) {
  const response = await fetch(`api/v1/${path}`, {
    method,
    headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? READ_LIMIT_MS : CHANGE_LIMIT_MS),
  }).catch(() => null);
  if (!response) throw new Failure(0);
  const reply = await response.json().catch(() => null);
  if (!response.ok || !reply) throw new Failure(response.status, reply);
  return reply;
}
