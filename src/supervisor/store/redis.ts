import type { Redis } from 'ioredis';
import type { Secret } from '../../lib/secret.ts';
import { newerFormat } from '../../lib/versioned-file.ts';
import { RedisConnection } from './redis-connection.ts';
import { STORE_FORMAT, type Changes, type Store } from './store.ts';

const FORMAT_KEY = 'format';
/** Comes after the prefix in the keys of replicas. */
export const SHARED_PREFIX = 'shared:';

/** Each value is a Redis string under the prefix. */
export class RedisStore implements Store {
  readonly place: string;
  readonly #connection: RedisConnection;
  readonly #redis: Redis;
  readonly #prefix: string;

  constructor(url: Secret, prefix: string) {
    this.#connection = new RedisConnection(url);
    this.#redis = this.#connection.redis;
    this.place = this.#connection.place;
    this.#prefix = prefix;
  }

  async load(): Promise<Map<string, string>> {
    return readValues(await this.#connection.ready(), this.#prefix, this.place);
  }

  async save(changes: Changes): Promise<{ wasEmpty: boolean }> {
    await this.#connection.ready();
    const transaction = this.#redis.multi().setnx(this.#prefix + FORMAT_KEY, STORE_FORMAT);
    for (const [key, value] of changes) {
      if (value === undefined) transaction.del(this.#prefix + key);
      else transaction.set(this.#prefix + key, value);
    }
    const replies = (await transaction.exec()) ?? [];
    for (const [error] of replies) if (error) throw error;
    return { wasEmpty: replies[0]?.[1] === 1 };
  }

  close(): Promise<void> {
    this.#redis.disconnect();
    return Promise.resolve();
  }
}

/** All that one machine keeps under the prefix. */
export async function readValues(redis: Redis, prefix: string, place: string): Promise<Map<string, string>> {
  const format = Number(await redis.get(prefix + FORMAT_KEY));
  if (format > STORE_FORMAT) throw newerFormat(place, format, STORE_FORMAT);
  const values = new Map<string, string>();
  for await (const keys of redis.scanStream({ match: `${prefix}*`, count: 1000 }) as AsyncIterable<string[]>) {
    const found = keys.length > 0 ? await redis.mget(keys) : [];
    for (const [index, key] of keys.entries()) {
      const value = found[index];
      if (typeof value === 'string' && !key.startsWith(prefix + SHARED_PREFIX))
        values.set(key.slice(prefix.length), value);
    }
  }
  values.delete(FORMAT_KEY);
  return values;
}
