/**
 * The keys and values that are the same on all replicas. Redis has them in one hash, and each replica has a whole copy.
 * Of two values for a key the one with the higher stamp wins, so any copies can be merged, in any order.
 */
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { readStored } from '../../lib/stored-map.ts';
import { DAY } from '../../lib/units.ts';
import { newerFormat } from '../../lib/versioned-file.ts';
import type { Lease } from './lease.ts';
import type { RedisLink } from './redis-link.ts';

/** Raised when the meaning of a shared key changes. A replica neither reads nor writes a higher one. */
const SHARED_FORMAT = 1;

/** A deletion is remembered this long, so that an older copy does not undo it. */
export const KEEP_DELETED_MS = 30 * DAY;

export const entrySchema = z.object({
  stamp: z.number(),
  /** Lists keep their order by it. */
  place: z.number(),
  /** Absent once deleted. */
  value: z.unknown().optional(),
  deletedAt: z.number().optional(),
});
export type Entry = z.output<typeof entrySchema>;

/** New values by key; undefined deletes. */
export type Values = ReadonlyMap<string, unknown>;

/** The field of the hash that every write changes, so that one short read tells whether there is news. */
const HEAD = 'head';

/** Writes only if nobody has since the last read, and only while the lease, if any, is held. */
const WRITE = `
if ARGV[3] ~= '' and redis.call('GET', KEYS[2]) ~= ARGV[3] then return 'late' end
if (redis.call('HGET', KEYS[1], '${HEAD}') or '') ~= ARGV[1] then return 'moved' end
redis.call('HSET', KEYS[1], '${HEAD}', ARGV[2])
for i = 4, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i]) else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
return 'done'`;

/** Its calls must not overlap. */
export class SharedState {
  /** Replaced at each change, and never changed in place. */
  entries: ReadonlyMap<string, Entry>;
  readonly #link: RedisLink;
  /** A change is to one entry of up to thousands, so the others are not read again. */
  readonly #read = new WeakMap<Entry, unknown>();
  #head?: string;

  constructor(link: RedisLink, entries: Iterable<[string, Entry]> = []) {
    this.#link = link;
    this.entries = new Map(entries);
  }

  get(key: string): unknown {
    return this.entries.get(key)?.value;
  }

  /** The values whose keys start so, in the order that they were made. One that does not fit the schema is left out. */
  list<T>(start: string, schema: z.ZodType<T>): [key: string, value: T][] {
    return [...this.entries]
      .filter(([key]) => key.startsWith(start))
      .sort(([keyA, a], [keyB, b]) => a.place - b.place || (keyA < keyB ? -1 : 1))
      .flatMap(([key, entry]): [string, T][] => {
        if (!this.#read.has(entry)) this.#read.set(entry, schema.safeParse(entry.value).data);
        const value = this.#read.get(entry) as T | undefined;
        return value === undefined ? [] : [[key, value]];
      });
  }

  async isEmptyInRedis(): Promise<boolean> {
    return !(await (await this.#link.redis()).exists(this.#link.key('state')));
  }

  /** Takes in what the others wrote, and puts back what Redis has lost. */
  async sync(): Promise<void> {
    const [redis, hash] = [await this.#link.redis(), this.#link.key('state')];
    while (((await redis.hget(hash, HEAD)) ?? '') !== this.#head) {
      const { [HEAD]: head = '', ...texts } = await redis.hgetall(hash);
      const format = parseInt(head);
      if (format > SHARED_FORMAT) throw newerFormat(this.#link.place, format, SHARED_FORMAT);
      const all = new Map(this.entries);
      const repairs = new Map<string, Entry | undefined>();
      for (const key of new Set([...all.keys(), ...Object.keys(texts)])) {
        const [own, theirs] = [all.get(key), readStored(texts[key], entrySchema)];
        const entry = theirs && (!own || beats(theirs, own)) ? theirs : own;
        if (!entry || (entry.deletedAt ?? Infinity) < Date.now() - KEEP_DELETED_MS) {
          all.delete(key);
          if (key in texts) repairs.set(key, undefined);
          continue;
        }
        all.set(key, entry);
        if (!theirs || beats(entry, theirs)) repairs.set(key, entry);
      }
      if (!isDeepStrictEqual(all, this.entries)) this.entries = all;
      if (repairs.size === 0) return void (this.#head = head);
      // Until the repairs are in, the next call has to look again.
      this.#head = undefined;
      if (await this.#write(repairs, head)) return;
    }
  }

  /** Drops the own copy for that of Redis. */
  async startOver(): Promise<void> {
    const fresh = new SharedState(this.#link);
    await fresh.sync();
    [this.entries, this.#head] = [fresh.entries, fresh.#head];
  }

  /** For what an operator has chosen. It wins over all that is known. */
  choose(values: Values, lease: Lease): Promise<void> {
    const last = [...this.entries.values()].reduce((most, { stamp }) => Math.max(most, stamp), 0);
    return this.#set(values, lease, () => Math.max(Date.now(), last + 1));
  }

  /**
   * For what a replica has worked out by itself. It loses to any choice that is not in `basis`, and of two
   * offers for a new key the earlier wins. So a newcomer to an emptied Redis takes nothing from those who come back.
   */
  offer(values: Values, lease: Lease, basis = this.entries): Promise<void> {
    return this.#set(values, lease, (key) => (basis.get(key)?.stamp ?? -Date.now()) + 1);
  }

  async #set(values: Values, lease: Lease, stampAfter: (key: string) => number): Promise<void> {
    if (values.size === 0) return;
    let last = [...this.entries.values()].reduce((most, { place }) => Math.max(most, place), 0);
    const made = [...values].map(([key, value]): [string, Entry] => {
      const known = this.entries.get(key);
      const place = known?.value === undefined ? ++last : known.place;
      const content = value === undefined ? { deletedAt: Date.now() } : { value: plain(value) };
      return [key, { stamp: stampAfter(key), place, ...content }];
    });
    const winners = (): typeof made =>
      made.filter(([key, entry]) => beats(entry, this.entries.get(key) ?? { stamp: -Infinity, place: 0 }));
    while (this.#head === undefined || !(await this.#write(new Map(winners()), this.#head, lease))) await this.sync();
    this.entries = new Map([...this.entries, ...winners()]);
  }

  async #write(changes: Map<string, Entry | undefined>, after: string, lease?: Lease): Promise<boolean> {
    const [redis, hash] = [await this.#link.redis(), this.#link.key('state')];
    const head = `${SHARED_FORMAT}:${randomBytes(8).toString('hex')}`;
    const pairs = [...changes].flatMap(([key, entry]) => [key, entry ? JSON.stringify(entry) : '']);
    const outcome = await redis.eval(WRITE, 2, [hash, lease?.key ?? hash, after, head, lease?.token ?? '', ...pairs]);
    if (outcome === 'late') throw new Error("this replica's turn to write has run out");
    if (outcome === 'moved') return false;
    this.#head = head;
    this.#link.tell('state');
    return true;
  }
}

/** What has to be written to turn one set of values into the other. */
export function difference(before: Values, after: Values): Map<string, unknown> {
  const keys = [...new Set([...after.keys(), ...before.keys()])];
  const changed = keys.filter((key) => !isDeepStrictEqual(plain(before.get(key)), plain(after.get(key))));
  return new Map(changed.map((key) => [key, after.get(key)]));
}

/** As the others will read it. */
function plain(value: unknown): unknown {
  return value === undefined ? undefined : JSON.parse(JSON.stringify(value));
}

function beats(one: Entry, other: Entry): boolean {
  if (one.stamp !== other.stamp) return one.stamp > other.stamp;
  const textOf = ({ place, value, deletedAt }: Entry): string => JSON.stringify([place, value, deletedAt]);
  return textOf(one) > textOf(other);
}
