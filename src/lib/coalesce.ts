/**
 * Runs `work` one at a time. Calls made during a run share the next one,
 * so each caller's promise covers a run that began after its call.
 */
export function coalesce<T>(work: () => Promise<T>): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (next) return next;
    next = last.then(() => {
      next = undefined;
      return work();
    });
    // The callers get the failure; the next run only waits for this one to end.
    last = next.catch(() => {});
    return next;
  };
}
