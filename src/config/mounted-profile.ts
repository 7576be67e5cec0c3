/** Kubernetes changes a mounted Secret or ConfigMap whole, by pointing one link at a new folder. */
import { lstatSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { MINUTE, SECOND } from '../lib/units.ts';

export function isMounted(profile: string): boolean {
  return linkBeside(profile) !== undefined;
}

/** Calls `reload` after each change, until `signal`. One that fails is tried again, as its cause may pass. */
export function followMounted(profile: string, reload: () => Promise<unknown>, signal: AbortSignal): void {
  const first = linkBeside(profile);
  if (!first || signal.aborted) return;
  // It may have changed since this process read it.
  let seen = first.ctimeMs < performance.timeOrigin ? first.ctimeMs : undefined;
  let retryAt = Infinity;
  const timer = setInterval(() => {
    const changedAt = linkBeside(profile)?.ctimeMs;
    if (changedAt === seen && performance.now() < retryAt) return;
    [seen, retryAt] = [changedAt, Infinity];
    reload().catch(() => (retryAt = performance.now() + MINUTE));
  }, SECOND).unref();
  signal.addEventListener('abort', () => clearInterval(timer));
}

function linkBeside(profile: string): Stats | undefined {
  try {
    return lstatSync(join(dirname(profile), '..data'));
  } catch {
    return undefined;
  }
}
