import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import type { z } from 'zod';
import { coalesce } from '../../lib/coalesce.ts';
import type { Log } from '../../lib/log.ts';
import { SECOND } from '../../lib/units.ts';
import { causeIn, isRefusal } from '../store/redis-errors.ts';
import type { RedisLink } from './redis-link.ts';

/** Redis runs a script alone, so none is given more entries than this. */
const CHUNK = 1000;
/** Connections may be waiting for the answer. */
const PATIENCE_MS = 2 * SECOND;

/**
 * KEYS: a hash of `RANK JSON`, and a stream of its last half minute's changes. ARGV: the last change that the caller has
 * seen, then pairs of field and text, where a rank alone deletes. It gives the latest change's id and the pairs that are
 * news to the caller. It gives the id alone if the caller's change is not in the stream, which is how a loss shows.
 */
const EXCHANGE = `
local hash, feed, seen = KEYS[1], KEYS[2], ARGV[1]
local now = redis.call('TIME')[1] * 1000
local function append(changes)
  return redis.call('XADD', feed, 'MINID', string.format('%d', now - 30000), '*', unpack(changes))
end
local function rankOf(text) return tonumber(string.match(text, '^%d+')) or 0 end
local batches = seen == '' and {} or redis.call('XRANGE', feed, seen, '+')
if #batches == 0 or batches[1][1] ~= seen then return { append({ '', '' }) } end
local news, taken = {}, {}
local function add(list, field, text) list[#list + 1] = field; list[#list + 1] = text end
for b = 2, #batches do
  local changes = batches[b][2]
  for i = 1, #changes, 2 do add(news, changes[i], changes[i + 1]) end
end
for i = 2, #ARGV, 2 do
  local field, text = ARGV[i], ARGV[i + 1]
  local held = redis.call('HGET', hash, field)
  if not string.find(text, ' ', 1, true) then
    if held and rankOf(held) <= rankOf(text) then redis.call('HDEL', hash, field) end
  elseif not held or rankOf(held) < rankOf(text) then add(taken, field, text)
  elseif held ~= text then add(news, field, held) end
end
local latest = batches[#batches][1]
if #taken > 0 then
  redis.call('HSET', hash, unpack(taken))
  latest = append(taken)
elseif now - rankOf(latest) > 10000 then latest = append({ '', '' }) end
return { latest, news }`;

export interface Ranked<T> {
  /** A whole number. */
  rank: number;
  value: T;
}

/**
 * A map of which every replica holds a whole copy. Of two values the higher rank wins, and at equal ranks the one that
 * reached Redis first. So anything may be sent twice, and any replica may put back what Redis has lost.
 */
export class RankedMap<T> {
  /** Whether the latest exchange was answered in time. */
  isInTouch = false;
  /** Called for each entry that is set or dropped. `isNews` tells that it came from Redis. */
  onChange: (field: string, isNews: boolean) => void = () => {};
  readonly #entries = new Map<string, Ranked<T>>();
  readonly #unsent = new Set<string>();
  /** The ranks of the entries that Redis has yet to delete. */
  readonly #dropped = new Map<string, number>();
  readonly #link: RedisLink;
  readonly #name: string;
  readonly #schema: z.ZodType<T>;
  readonly #log: Log;
  #seen = '';
  #hasTried = false;

  constructor(link: RedisLink, name: string, schema: z.ZodType<T>, log: Log) {
    this.#link = link;
    this.#name = name;
    this.#schema = schema;
    this.#log = log;
  }

  get entries(): ReadonlyMap<string, Ranked<T>> {
    return this.#entries;
  }

  /** The time of day by Redis, to within a few seconds while it is in touch. */
  get serverTime(): number {
    return parseInt(this.#seen) || 0;
  }

  /** What outranks it stays. Either way, the next exchange sees to it that Redis has the entry. */
  set(field: string, rank: number, value: T): void {
    this.#unsent.add(field);
    if (rank > (this.#entries.get(field)?.rank ?? -1)) this.#put(field, { rank, value }, false);
  }

  /** The others are not told, so each must come to drop it by itself. */
  drop(field: string): void {
    const entry = this.#entries.get(field);
    if (!entry) return;
    this.#entries.delete(field);
    this.#unsent.delete(field);
    if (this.isInTouch) this.#dropped.set(field, entry.rank);
    this.onChange(field, false);
  }

  /** Sends what was set and takes in the others' changes. Gives `isInTouch`, and waits for no Redis that is known to be away. */
  async exchange(): Promise<boolean> {
    const done = this.#exchange();
    if (!this.#hasTried) await done;
    else if (this.isInTouch && (await Promise.race([done, late()])) === 'late') this.isInTouch = false;
    return this.isInTouch;
  }

  readonly #exchange = coalesce(async () => {
    try {
      const redis = await this.#link.redis();
      for (let isDone = false; !isDone;) {
        const isLast = this.#unsent.size + this.#dropped.size <= CHUNK;
        isDone = (await this.#sendSome(redis)) && isLast;
      }
      this.isInTouch = true;
      this.#link.refusals.delete(this.#name);
    } catch (error) {
      this.isInTouch = false;
      // That Redis is out of reach is told elsewhere, but not that it refuses.
      const { place, refusals } = this.#link;
      if (isRefusal(error) && !refusals.has(this.#name)) {
        const refusal = `${place} refuses the replicas' ${this.#name}: ${causeIn(error)}`;
        refusals.set(this.#name, refusal);
        this.#log.warn(refusal);
      }
    }
    this.#hasTried = true;
  });

  /** Gives false if it had to read everything first. */
  async #sendSome(redis: Redis): Promise<boolean> {
    const sent = firstOf(this.#unsent, CHUNK).map((field) => [field, this.#entries.get(field)!] as const);
    const dropped = firstOf(this.#dropped, CHUNK - sent.length);
    const pairs = [...sent.map(([field, entry]) => [field, textOf(entry)]), ...dropped].flat();
    const [hash, feed] = [this.#link.key(`${this.#name}:1`), this.#link.key(`${this.#name}:1:changes`)];
    const [latest, news] = (await redis.eval(EXCHANGE, 2, hash, feed, this.#seen, ...pairs)) as [string, string[]?];
    if (news) {
      for (const [field, entry] of sent) if (this.#entries.get(field) === entry) this.#unsent.delete(field);
      for (const [field] of dropped) this.#dropped.delete(field);
      for (let at = 0; at < news.length; at += 2) this.#take(news[at]!, news[at + 1]!);
    } else await this.#readAll(redis, hash);
    this.#seen = latest;
    return news !== undefined;
  }

  async #readAll(redis: Redis, hash: string): Promise<void> {
    for (const field of this.#entries.keys()) this.#unsent.add(field);
    for await (const pairs of redis.hscanStream(hash, { count: CHUNK }) as AsyncIterable<string[]>)
      for (let at = 0; at < pairs.length; at += 2) this.#take(pairs[at]!, pairs[at + 1]!);
  }

  /** A value that is not ours is as good as absent. */
  #take(field: string, text: string): void {
    const [rank, own] = [parseInt(text), this.#entries.get(field)];
    if (!(rank >= (own?.rank ?? 0))) return;
    try {
      if (rank !== own?.rank || text !== textOf(own))
        this.#put(field, { rank, value: this.#schema.parse(JSON.parse(text.slice(text.indexOf(' ')))) }, true);
      this.#unsent.delete(field);
    } catch {
      this.#log.debug(`an entry of the replicas' ${this.#name} cannot be read`);
    }
  }

  #put(field: string, entry: Ranked<T>, isNews: boolean): void {
    this.#entries.set(field, entry);
    this.#dropped.delete(field);
    this.onChange(field, isNews);
  }
}

/** On a busy machine a timer fires before the answer that is already there has been read. */
async function late(): Promise<'late'> {
  await sleep(PATIENCE_MS, undefined, { ref: false });
  return sleep(20, 'late' as const, { ref: false });
}

function textOf({ rank, value }: Ranked<unknown>): string {
  return `${rank} ${JSON.stringify(value)}`;
}

function firstOf<T>(items: Iterable<T>, most: number): T[] {
  const first: T[] = [];
  for (const item of items) if (first.length >= most || first.push(item) >= most) break;
  return first;
}
