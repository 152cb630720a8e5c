// Keeps a setting over a reload, where the browser allows storage, and until then where it does not.

/**
 * @param {"sessionStorage" | "localStorage"} storage
 * @param {string} key
 */
export function remembered(storage, key) {
  let value = attempt(() => window[storage].getItem(key)) ?? "";
  return {
    get: () => value,
    /** @param {string} next Empty, to forget it. */
    set(next) {
      value = next;
      attempt(() => (next ? window[storage].setItem(key, next) : window[storage].removeItem(key)));
    },
  };
}

/**
 * @template T
 * @param {() => T} access
 */
function attempt(access) {
  try {
    return access();
  } catch {
    return null;
  }
}
