let beforeTermination: (() => Promise<void>) | undefined;

/** Has SIGTERM wait for `work`. SIGINT never does. */
export function delayTermination(work: () => Promise<void>): void {
  beforeTermination = work;
}

/** Aborts on SIGINT or SIGTERM. Later ones are ignored, as npm and the terminal each pass one on. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  // SIGHUP asks for a reload. Before there is anything to reload, it must not end the process.
  process.on('SIGHUP', () => {});
  const abort = (): void => controller.abort();
  let work: Promise<void> | undefined;
  process.on('SIGINT', abort);
  process.on('SIGTERM', () => (beforeTermination ? void (work ??= beforeTermination().finally(abort)) : abort()));
  return controller.signal;
}
