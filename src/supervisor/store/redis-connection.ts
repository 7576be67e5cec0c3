import { once } from 'node:events';
import { Redis } from 'ioredis';
import { allowSlowConnections } from '../../lib/net/connect.ts';
import type { Secret } from '../../lib/secret.ts';
import { SECOND } from '../../lib/units.ts';

const CONNECT_MS = 1500;

/** The caller keeps what could not be saved, so commands fail at once instead of queueing, and reconnecting never ends. */
export class RedisConnection {
  /** Where it is, without any password. */
  readonly place: string;
  readonly redis: Redis;
  #lastError?: Error;
  /** The client goes on in database 0 when its own is refused. */
  #databaseRefusal?: Error;

  constructor(url: Secret, longestPauseMs = 2 * SECOND) {
    this.place = `Redis at ${new URL(url.reveal()).host}`;
    allowSlowConnections();
    this.redis = new Redis(url.reveal(), {
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      commandTimeout: 3 * SECOND,
      // A command that times out leaves its connection in use, even one whose peer has vanished without a word.
      socketTimeout: 5 * SECOND,
      // A server that has become a replica is no longer the one that its name leads to.
      reconnectOnError: ({ message }) => message.includes('READONLY'),
      connectTimeout: 3 * SECOND,
      retryStrategy: (attempt) => Math.min(attempt * 200, longestPauseMs),
    });
    this.redis.on('connecting', () => (this.#databaseRefusal = undefined));
    this.redis.on('error', (error: Error & { command?: { name: string } }) => {
      this.#lastError = error;
      if (error.command?.name === 'select') this.#databaseRefusal = error;
    });
    this.redis.setMaxListeners(0);
  }

  /** Waits a moment for a connection that is being made. Throws why there is none. */
  async ready(): Promise<Redis> {
    if (this.redis.status !== 'ready')
      await once(this.redis, 'ready', { signal: AbortSignal.timeout(CONNECT_MS) }).catch(() => {
        throw this.#lastError?.message ? this.#lastError : new Error('it does not answer');
      });
    if (this.#databaseRefusal) throw this.#databaseRefusal;
    return this.redis;
  }
}
