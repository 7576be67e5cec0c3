import { setImmediate as nextTurn } from 'node:timers/promises';

/** Long work that yields wherever it may be paused. */
export type Steps<T> = Generator<undefined, T>;

const SLICE_MS = 10;

export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** A large subscription takes seconds, during which failover and the API must go on. */
export async function inSlices<T>(steps: Steps<T>): Promise<T> {
  for (let pauseAt = performance.now() + SLICE_MS; ;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() < pauseAt) continue;
    await nextTurn();
    pauseAt = performance.now() + SLICE_MS;
  }
}
