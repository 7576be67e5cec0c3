import { once } from 'node:events';
import { Redis } from 'ioredis';
import { allowSlowConnections } from '../../lib/net/connect.ts';
import type { Secret } from '../../lib/secret.ts';
import { SECOND } from '../../lib/units.ts';
import { newerFormat } from '../../lib/versioned-file.ts';
import { STORE_FORMAT, type Changes, type Store } from './store.ts';

const FORMAT_KEY = 'format';
const CONNECT_MS = 1500;

/** Each value is a Redis string under the prefix. */
export class RedisStore implements Store {
  readonly place: string;
  readonly #redis: Redis;
  readonly #prefix: string;
  #lastError?: Error;

  constructor(url: Secret, prefix: string) {
    this.place = `Redis at ${new URL(url.reveal()).host}`;
    this.#prefix = prefix;
    allowSlowConnections();
    // The caller keeps what could not be saved, so commands fail at once instead of queueing, and reconnecting never ends.
    this.#redis = new Redis(url.reveal(), {
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      commandTimeout: 3 * SECOND,
      // A command that times out leaves its connection in use, even one whose peer has vanished without a word.
      socketTimeout: 5 * SECOND,
      // A server that has become a replica is no longer the one that its name leads to.
      reconnectOnError: ({ message }) => message.includes('READONLY'),
      connectTimeout: 3 * SECOND,
      retryStrategy: (attempt) => Math.min(attempt * 200, 2 * SECOND),
    });
    this.#redis.on('error', (error: Error) => (this.#lastError = error));
  }

  async load(): Promise<Map<string, string>> {
    await this.#connected();
    const format = Number(await this.#redis.get(this.#prefix + FORMAT_KEY));
    if (format > STORE_FORMAT) throw newerFormat(this.place, format, STORE_FORMAT);
    const values = new Map<string, string>();
    for await (const keys of this.#redis.scanStream({ match: `${this.#prefix}*`, count: 1000 }) as AsyncIterable<
      string[]
    >) {
      const found = keys.length > 0 ? await this.#redis.mget(keys) : [];
      for (const [index, key] of keys.entries()) {
        const value = found[index];
        if (typeof value === 'string') values.set(key.slice(this.#prefix.length), value);
      }
    }
    values.delete(FORMAT_KEY);
    return values;
  }

  async save(changes: Changes): Promise<{ wasEmpty: boolean }> {
    await this.#connected();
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

  async #connected(): Promise<void> {
    if (this.#redis.status === 'ready') return;
    await once(this.#redis, 'ready', { signal: AbortSignal.timeout(CONNECT_MS) }).catch(() => {
      throw new Error(this.#lastError?.message || 'it does not answer');
    });
  }
}
