import { setTimeout as sleep } from 'node:timers/promises';

/** Asks until the answer is truthy and returns it, or undefined once the time is up. */
export async function pollUntil<T>(
  ask: () => T | Promise<T>,
  { timeoutMs, everyMs = 20, signal }: { timeoutMs: number; everyMs?: number; signal?: AbortSignal },
): Promise<NonNullable<T> | undefined> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const answer = await ask();
    if (answer) return answer;
    if (performance.now() >= deadline) return undefined;
    await sleep(everyMs, undefined, { signal });
  }
}

/** Like `Promise.all`, but nothing is still under way when it rejects. */
export async function allEnded(work: Promise<unknown>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work)) if (outcome.status === 'rejected') throw outcome.reason;
}

/** It settles at the first that is. */
export function isAnyTrue(outcomes: Promise<boolean>[]): Promise<boolean> {
  return Promise.any(outcomes.map(async (each) => (await each) || Promise.reject(new Error('no')))).catch(() => false);
}
