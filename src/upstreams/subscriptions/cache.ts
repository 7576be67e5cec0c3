import { join } from 'node:path';
import { z } from 'zod';
import { sha256 } from '../../lib/hash.ts';
import { storedFile, type VersionedFile } from '../../lib/versioned-file.ts';
import type { SubscriptionSource } from '../sources.ts';
import { lineageSchema } from './lineage.ts';

const cached = z
  .object({
    text: z.string(),
    lineage: lineageSchema,
    etag: z.string(),
    interval: z.number(),
    account: z.object({ usedBytes: z.number(), totalBytes: z.number(), expiresAt: z.number() }).partial(),
    fetchedAt: z.number(),
    error: z.string(),
    failedAt: z.number(),
  })
  .partial();

/** The provider's last good answer, and how the latest try went. */
export type Cached = z.output<typeof cached>;

/** Named by a hash, so the copy survives a rename and the file name holds no token. */
export function cacheFile(dir: string, source: SubscriptionSource): VersionedFile<Cached> {
  const hash = sha256(source.url?.reveal() ?? source.file ?? '');
  return storedFile(join(dir, 'subscriptions'), `${hash.slice(0, 16)}.json`, cached);
}
