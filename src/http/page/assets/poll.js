// Repeats a task while the page is in view, never twice at once.

const SHORTEST_PAUSE_MS = 1_000;
const LONGEST_PAUSE_MS = 5_000;

/** A large network, or a busy router, is asked less often: the task gets about a fifth of the time. */
const PAUSE_PER_WORK = 4;

/**
 * The event `outdated` on the window has it run again at once.
 * @param {() => Promise<void>} task
 */
export async function poll(task) {
  let isOutdated = false;
  let wake = () => {};
  const hurry = () => {
    isOutdated = true;
    wake();
  };
  addEventListener("outdated", hurry);
  document.addEventListener("visibilitychange", hurry);
  for (let isFirst = true; ; isFirst = false) {
    const start = performance.now();
    isOutdated = false;
    if (isFirst || !document.hidden) await task().catch(reportError);
    if (isOutdated) continue;
    const pause = Math.min(Math.max((performance.now() - start) * PAUSE_PER_WORK, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    await new Promise((resolve) => {
      wake = () => resolve(null);
      setTimeout(wake, pause);
    });
  }
}
