import { randomBytes } from 'node:crypto';
import type { z } from 'zod';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { TrackedMap } from '../../lib/tracked-map.ts';
import { DAY, MINUTE } from '../../lib/units.ts';
import { localTime } from '../../routing/time.ts';
import { dayOf, KEEP_DAYS, monthOf, sum, type Bytes, type Ledger, type Sums } from '../../users/usage.ts';
import type { User } from '../../users/user.ts';
import type { RedisLink } from './redis-link.ts';
import { MapCopy } from './map-copy.ts';
import { RankedMap } from './ranked-map.ts';
import { Tallies, tallyEntry } from './tallies.ts';

/** By then every replica that runs has put back what Redis had lost. */
const FOLD_EVERY_MS = 10 * MINUTE;
/** A quota looks back a month at most. */
const KEEP_ACCOUNT_DAYS = 40;
const ACCOUNT = 'account ';
/** A reset is an entry whose rank is its time. The account then counts in a new series. */
const RESET = 'reset ';
const NOTHING: Bytes = { up: 0, down: 0 };

export interface UsageParts {
  link: RedisLink;
  ledger: Ledger;
  users(): readonly User[];
  /** Whether this folder has taken over what one machine kept in Redis. */
  isHeir(): boolean;
  dir: string;
  log: Log;
}

/**
 * Sums usage over all replicas, into `ledger.summed`. A series is `KIND:ID` by the day in UTC, for reports, or
 * `account NAME ID RESET` by `MONTH/DAY`, for quotas.
 */
export class SharedUsage {
  /** False on a new folder until Redis has been read. */
  isKnown = false;
  readonly #parts: UsageParts;
  readonly #map: RankedMap<z.output<typeof tallyEntry>>;
  readonly #tallies: Tallies;
  readonly #copy: MapCopy<z.output<typeof tallyEntry>>;
  readonly #summed: NonNullable<Ledger['summed']> = {
    accounts: new TrackedMap(),
    days: new TrackedMap(),
    unshared: [],
  };
  /** Those whose sums are shown. */
  #users?: readonly User[];
  /** What the folder counted before it was a replica's has yet to be brought along. */
  #isNew = false;
  #foldAt = Infinity;

  constructor(parts: UsageParts) {
    this.#parts = parts;
    const map = (this.#map = new RankedMap(parts.link, 'usage', tallyEntry, parts.log));
    // A writer of its own for each run, so that a folder which is old or copied cannot write over anything.
    this.#tallies = new Tallies(map, randomBytes(5).toString('hex'));
    this.#copy = new MapCopy(map, parts.dir, 'shared-usage', tallyEntry);
    map.onChange = (field) => {
      this.#copy.note(field);
      if (field.startsWith(RESET)) this.#users = undefined;
      else this.#tallies.note(field);
    };
  }

  get isInTouch(): boolean {
    return this.#map.isInTouch;
  }

  async open(): Promise<void> {
    this.isKnown = await this.#copy.restore(this.#parts.log);
    this.#isNew = !this.isKnown;
    this.#parts.ledger.summed = this.#summed;
    await this.exchange();
  }

  /** Adds what the ledger has counted since the last call, and brings the sums up to date. */
  takeCounts(): void {
    const [{ ledger }, now] = [this.#parts, Date.now()];
    const counted = this.#summed.unshared.splice(0);
    if (this.#isNew) {
      if (ledger.loaded) this.#bringAlong(now);
      return this.#show(now);
    }
    const ids = new Map(counted.length > 0 ? this.#parts.users().map(({ name, id }) => [name.toLowerCase(), id]) : []);
    for (const { kind, id, moved, at, name } of counted) {
      this.#tallies.add(`${kind}:${id}`, dayOf(at), moved, now, name);
      if (kind !== 'user' || !ids.has(id.toLowerCase())) continue;
      const series = this.#seriesOf({ name: id, id: ids.get(id.toLowerCase()) });
      this.#tallies.add(series, `${monthOf(at)}/${localTime(ledger.timeZone, at).day}`, moved, now);
    }
    this.#show(now);
  }

  /** Sends its counts, and takes in the others'. Gives whether Redis has answered. */
  async exchange(): Promise<boolean> {
    const wasNew = this.#isNew;
    this.takeCounts();
    // Saved first, or a crash would have it brought along twice.
    if (wasNew) await this.#save();
    const [isInTouch] = await Promise.all([this.#map.exchange(), this.#save()]);
    this.isKnown ||= isInTouch;
    if (!isInTouch || this.#foldAt === Infinity)
      this.#foldAt = isInTouch ? performance.now() + FOLD_EVERY_MS : Infinity;
    // One clock that is far ahead must not close everybody's days.
    if (performance.now() >= this.#foldAt) this.fold(Math.min(Date.now(), this.#map.serverTime));
    this.#show(Date.now());
    return isInTouch;
  }

  reset(user: Pick<User, 'name' | 'id'>): void {
    const field = RESET + keyOf(user);
    this.#map.set(field, Math.max(Date.now(), (this.#map.entries.get(field)?.rank ?? 0) + 1), null);
  }

  fold(now: number): void {
    const users = this.#parts.users();
    const [inUse, keys] = [new Set(users.map((user) => this.#seriesOf(user))), new Set(users.map(keyOf))];
    const oldest = dayOf(now - KEEP_DAYS * DAY);
    this.#tallies.fold(now, {
      bucket: (series, bucket) =>
        series.startsWith(ACCOUNT) ? Number(bucket.split('/')[1]) >= now / DAY - KEEP_ACCOUNT_DAYS : bucket >= oldest,
      total: (series) => inUse.has(series),
    });
    for (const [field, { rank }] of this.#map.entries)
      if (field.startsWith(RESET) && !keys.has(field.slice(RESET.length)) && rank < now - KEEP_DAYS * DAY)
        this.#map.drop(field);
    for (const key of this.#summed.days.keys()) if (key < oldest) this.#summed.days.delete(key);
    this.#foldAt = performance.now() + FOLD_EVERY_MS;
  }

  #seriesOf(user: Pick<User, 'name' | 'id'>): string {
    return `${ACCOUNT}${keyOf(user)} ${this.#map.entries.get(RESET + keyOf(user))?.rank ?? 0}`;
  }

  #show(now: number): void {
    const [{ accounts, days }, users] = [this.#summed, this.#parts.users()];
    const changed = this.#tallies.takeChanged();
    const oldest = dayOf(now - KEEP_DAYS * DAY);
    for (const series of changed) {
      if (series.startsWith(ACCOUNT)) continue;
      const { buckets, name } = this.#tallies.of(series);
      for (const [day, bytes] of buckets) if (day >= oldest) days.adopt(`${day}:${series}`, { ...bytes, name });
    }
    const isAll = users !== this.#users;
    if (isAll) for (const name of accounts.keys()) accounts.delete(name);
    for (const user of isAll || changed.size > 0 ? users : []) {
      const series = this.#seriesOf(user);
      if (isAll || changed.has(series)) accounts.adopt(user.name.toLowerCase(), this.#sumsOf(series));
    }
    for (const each of [accounts, days]) each.takeChanged(false);
    this.#users = users;
  }

  #sumsOf(series: string): Sums {
    const { total, buckets } = this.#tallies.of(series);
    const sums: Required<Sums> = { total, months: {}, days: {} };
    for (const [bucket, bytes] of buckets) {
      const [month = '', day = ''] = bucket.split('/');
      sums.months[month] = sum(sums.months[month], bytes);
      sums.days[day] = sum(sums.days[day], bytes);
    }
    return sums;
  }

  /** An account's total, month and days overlap, so each bucket takes what the narrower ones have left. */
  #bringAlong(now: number): void {
    const [{ ledger }, users] = [this.#parts, this.#parts.users()];
    this.#isNew = false;
    for (const [key, { name, ...moved }] of ledger.days)
      this.#tallies.add(key.slice(11), key.slice(0, 10), moved, now, name);
    // Accounts without any user's day are only a backup of what was kept in Redis, which the heir brings.
    if (!this.#parts.isHeir() && ![...ledger.days.keys()].some((key) => key.startsWith(':user:', 10))) return;
    for (const [name, { total, months, days = {}, owner }] of ledger.accounts) {
      const series = this.#seriesOf(users.find((user) => user.name === name) ?? { name, id: owner });
      let [rest, ofMonth] = [total, months[monthOf(now)] ?? NOTHING];
      const add = (bucket: string, moved: Bytes): void => {
        if (moved.up + moved.down > 0) this.#tallies.add(series, bucket, moved, now);
        rest = less(rest, moved);
      };
      for (const [day, moved] of Object.entries(days).reverse()) {
        const earlier = less(moved, ofMonth);
        add(`${monthOf(now)}/${day}`, less(moved, earlier));
        add(`/${day}`, earlier);
        ofMonth = less(ofMonth, moved);
      }
      // That day is in no week that still counts.
      add(`${monthOf(now)}/${Math.floor(now / DAY) - 8}`, ofMonth);
      add('/0', rest);
    }
  }

  async #save(): Promise<void> {
    // A copy would say that the usage is known, and has been brought along.
    if (this.#isNew || (!this.isKnown && this.#map.entries.size === 0)) return;
    await this.#copy
      .save()
      .catch((error: unknown) => this.#parts.log.debug(`cannot copy the usage: ${messageOf(error)}`));
  }
}

/** A user stays the same when the capitals of their name change. A namesake has another id. */
function keyOf({ name, id = '' }: Pick<User, 'name' | 'id'>): string {
  return `${name.toLowerCase()} ${id}`;
}

function less(bytes: Bytes, taken: Bytes): Bytes {
  return { up: Math.max(0, bytes.up - taken.up), down: Math.max(0, bytes.down - taken.down) };
}
