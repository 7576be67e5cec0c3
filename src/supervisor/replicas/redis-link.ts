import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Redis } from 'ioredis';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Secret } from '../../lib/secret.ts';
import { RedisConnection } from '../store/redis-connection.ts';
import { causeIn, isRefusal } from '../store/redis-errors.ts';
import { SHARED_PREFIX } from '../store/redis.ts';

const RECONNECT_MS = 400;

/** A replica's way to the others: keys that they share, and messages. */
export class RedisLink {
  readonly place: string;
  /** Why Redis, though it answers, refuses to keep something, by that thing's name. */
  readonly refusals = new Map<string, string>();
  readonly #commands: RedisConnection;
  readonly #listening: RedisConnection;
  readonly #prefix: string;
  /** Tells its own messages from the others'. */
  readonly #sender = randomBytes(6).toString('hex');
  readonly #topics = new EventEmitter();
  readonly #channel: string;

  constructor(url: Secret, prefix: string) {
    this.#commands = new RedisConnection(url, RECONNECT_MS);
    this.#listening = new RedisConnection(url, RECONNECT_MS);
    this.place = this.#commands.place;
    this.#prefix = prefix + SHARED_PREFIX;
    // Channels, unlike keys, are common to all of a server's databases.
    this.#channel = this.key(`messages:${this.#commands.redis.options.db ?? 0}`);
    const { redis } = this.#listening;
    redis.on('ready', () => void redis.subscribe(this.#channel).catch(() => {}));
    redis.on('message', (_channel, message: string) => this.#hear(message));
  }

  /** The Redis key of something shared. */
  key(name: string): string {
    return this.#prefix + name;
  }

  /** Throws while Redis is out of reach. Commands are never queued or sent twice, and fail after 3 s. */
  redis(): Promise<Redis> {
    return this.#commands.ready();
  }

  /** Puts a failed command into words. */
  describe(error: unknown): string {
    if (error instanceof ExitpoolError) return error.message;
    return `${this.place} ${isRefusal(error) ? 'refuses' : 'is out of reach'}: ${causeIn(error)}`;
  }

  /** Calls back at each new connection, after which Redis may be empty or hold older data. */
  onConnect(listener: () => void): void {
    this.#commands.redis.on('ready', listener);
  }

  /** Sends text to the other replicas. It can be lost, so it only hurries what they would find out anyway. */
  tell(topic: string, text = ''): void {
    this.#commands.redis.publish(this.#channel, `${this.#sender} ${topic} ${text}`).catch(() => {});
  }

  on(topic: string, listener: (text: string) => void): void {
    this.#topics.on(`topic:${topic}`, listener);
  }

  /** A connection that only listens would never notice that its peer has vanished. */
  keepAlive(): void {
    this.#listening.redis.ping().catch(() => {});
  }

  close(): void {
    this.#commands.redis.disconnect();
    this.#listening.redis.disconnect();
  }

  #hear(message: string): void {
    const [, sender, topic, text] = /^(\S+) (\S+) (.*)$/s.exec(message) ?? [];
    if (sender !== this.#sender) this.#topics.emit(`topic:${topic}`, text);
  }
}
