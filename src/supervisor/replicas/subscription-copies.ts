import { readStored } from '../../lib/stored-map.ts';
import { DAY, MINUTE } from '../../lib/units.ts';
import { cached, type Cached, type SharedCopies } from '../../upstreams/subscriptions/cache.ts';
import { takeLease } from './lease.ts';
import type { RedisLink } from './redis-link.ts';

/** That of a subscription which has left every profile goes by itself. */
const KEEP_MS = 30 * DAY;
/** Longer than a fetch over every route. */
const WAIT_MS = 1.5 * MINUTE;

const PUT = `
if (redis.call('HGET', KEYS[1], 'mark') or '') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'mark', ARGV[2], 'copy', ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[4])
return 1`;

/** The replicas' last good copy of each subscription, with the ids of its upstreams. */
export class SubscriptionCopies implements SharedCopies {
  readonly #link: RedisLink;
  readonly #whenReachable: (signal?: AbortSignal) => Promise<boolean>;
  /** What Redis had of each at the last exchange. */
  readonly #marks = new Map<string, string | undefined>();
  readonly #news = new Set<string>();

  constructor(link: RedisLink, whenReachable: (signal?: AbortSignal) => Promise<boolean>) {
    this.#link = link;
    this.#whenReachable = whenReachable;
  }

  forgetNews(): void {
    for (const name of this.#news) this.#marks.delete(name);
    this.#news.clear();
  }

  get hasNews(): boolean {
    return this.#news.size > 0;
  }

  /** Notes which have changed in Redis, or have been lost there. */
  async look(): Promise<void> {
    const redis = await this.#link.redis();
    await Promise.all(
      [...this.#marks.keys()].map(async (name) => {
        const mark = (await redis.hget(this.#keyOf(name), 'mark')) ?? '';
        if (this.#marks.has(name) && mark !== this.#marks.get(name)) this.#news.add(name);
      }),
    );
  }

  async exchange(
    name: string,
    own: Cached,
    { isWatched = true, signal }: { isWatched?: boolean; signal?: AbortSignal },
  ): Promise<Cached> {
    const [copy, mark] = await this.#exchange(name, own, signal).catch((): [Cached] => [own]);
    signal?.throwIfAborted();
    if (isWatched) this.#marks.set(name, mark);
    return copy;
  }

  async alone<T>(name: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const options = { waitMs: WAIT_MS, signal };
    // Without Redis, a replica has to look after itself.
    const lease = await takeLease(this.#link, `subscription:${name}`, options).catch(() => undefined);
    try {
      signal?.throwIfAborted();
      return await work();
    } finally {
      await lease?.release();
    }
  }

  async #exchange(name: string, own: Cached, signal?: AbortSignal): Promise<[Cached, mark?: string]> {
    if (!(await this.#whenReachable(signal))) return [own];
    const [redis, key] = [await this.#link.redis(), this.#keyOf(name)];
    for (;;) {
      const mark = (await redis.hget(key, 'mark')) ?? '';
      if (own.text && mark === revisionOf(own)) return [own, mark];
      const theirs = readStored(await redis.hget(key, 'copy'), cached);
      if (theirs && !isBetter(own, theirs)) return [theirs, mark];
      if (!own.text) return [own, mark];
      const copy = { ...own, sharedSince: own.sharedSince ?? Date.now() };
      // A failure is this replica's own: another may well reach the provider.
      const text = JSON.stringify({ ...copy, error: undefined, failedAt: undefined });
      if (await redis.eval(PUT, 1, key, mark, revisionOf(copy), text, KEEP_MS)) return [copy, revisionOf(copy)];
    }
  }

  #keyOf(name: string): string {
    return this.#link.key(`subscription:${name}`);
  }
}

function revisionOf({ sharedSince, serial = 0, fetchedAt }: Cached): string {
  return `${sharedSince}:${serial}:${fetchedAt}`;
}

/** Bans and sessions go by the ids of the line of copies that was shared first, so a newcomer's fetch never replaces it. */
function isBetter(own: Cached, theirs: Cached): boolean {
  if (!own.text || own.sharedSince === undefined) return false;
  const lead =
    (theirs.sharedSince ?? Infinity) - own.sharedSince ||
    (own.serial ?? 0) - (theirs.serial ?? 0) ||
    (own.fetchedAt ?? 0) - (theirs.fetchedAt ?? 0);
  return lead > 0;
}
