import { rename, rm, stat } from 'node:fs/promises';
import type { EntryClient } from '../cores/entry-client.ts';
import type { Profile } from '../profile/profile.ts';

/** Moves a full log to `PATH.1`, and the older ones on, then has the entries open a new one. */
export async function rotateAccessLog(
  path: string,
  limits: Profile['accessLog'],
  entries: EntryClient[],
): Promise<void> {
  if (!limits || ((await stat(path).catch(() => undefined))?.size ?? 0) < limits.maxSize) return;
  const numbered = (number: number): string => (number === 0 ? path : `${path}.${number}`);
  await rm(numbered(limits.keep), { force: true });
  for (let number = limits.keep - 1; number >= 0; number--)
    await rename(numbered(number), numbered(number + 1)).catch(() => {});
  await Promise.allSettled(entries.map((entry) => entry.reopenLogs()));
}
