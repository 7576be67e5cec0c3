import { join } from 'node:path';
import { z } from 'zod';
import { sha256 } from '../../lib/hash.ts';
import { storedFile, type VersionedFile } from '../../lib/versioned-file.ts';
import type { SubscriptionSource } from '../sources.ts';
import { lineageSchema } from './lineage.ts';

export const cached = z
  .object({
    text: z.string(),
    lineage: lineageSchema,
    etag: z.string(),
    interval: z.number(),
    account: z.object({ usedBytes: z.number(), totalBytes: z.number(), expiresAt: z.number() }).partial(),
    fetchedAt: z.number(),
    error: z.string(),
    failedAt: z.number(),
    /** When replicas first shared the copy that this one descends from, and how many have followed that. */
    sharedSince: z.number(),
    serial: z.number(),
  })
  .partial();

/** The provider's last good answer, and how the latest try went. */
export type Cached = z.output<typeof cached>;

/** Where replicas keep one copy of each subscription for all. Without it at hand, each goes on with its own. */
export interface SharedCopies {
  /** A watched copy has changed since its exchange. */
  readonly hasNews: boolean;
  /** Those that had news are watched again after their next exchange, so one that has left the profile is not. */
  forgetNews(): void;
  /** Gives the better of this copy and the shared one, and leaves that as the shared one. */
  exchange(name: string, own: Cached, options: { isWatched?: boolean; signal?: AbortSignal }): Promise<Cached>;
  /** Waits until no other replica is fetching it. */
  alone<T>(name: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T>;
}

/** Named by a hash, so the copy survives a rename and the file name holds no token. */
export function cacheFile(dir: string, source: SubscriptionSource): VersionedFile<Cached> {
  const hash = sha256(source.url?.reveal() ?? source.file ?? '');
  return storedFile(join(dir, 'subscriptions'), `${hash.slice(0, 16)}.json`, cached);
}
