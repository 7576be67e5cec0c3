import { setTimeout as sleep } from 'node:timers/promises';

/** Asks until the answer is truthy and returns it. A throw counts as "not yet", and is the cause if time runs out. */
export async function until(condition, { timeoutMs = 30_000, everyMs = 50, what = String(condition) } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    let cause;
    try {
      const answer = await condition();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
    if (performance.now() >= deadline) throw new Error(`Waited ${timeoutMs} ms in vain for ${what}`, { cause });
    await sleep(everyMs);
  }
}
