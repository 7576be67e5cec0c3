import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { VersionedFile } from '../../lib/versioned-file.ts';
import type { SubscriptionSource } from '../sources.ts';
import type { Answer } from './provider.ts';

/** The last good content of a subscription, and how the latest try went. */
export interface Cached extends Answer {
  fetchedAt?: number;
  error?: string;
  failedAt?: number;
}

const TYPES: Record<keyof Cached, string> = {
  text: 'string',
  etag: 'string',
  interval: 'number',
  account: 'object',
  fetchedAt: 'number',
  error: 'string',
  failedAt: 'number',
};

/** Named by a hash, so the copy survives a rename and the file name holds no token. */
export function cacheFile(dir: string, source: SubscriptionSource): VersionedFile<Cached> {
  const hash = createHash('sha256')
    .update(source.url?.reveal() ?? source.file ?? '')
    .digest('hex');
  return { path: join(dir, 'subscriptions', `${hash.slice(0, 16)}.json`), version: 1, parse: parseCached };
}

function parseCached(data: unknown): Cached {
  for (const [key, value] of Object.entries(data as object)) {
    if (typeof value !== TYPES[key as keyof Cached]) throw new TypeError(`unexpected ${key}`);
  }
  return data as Cached;
}
