/** What users, upstreams and subscriptions have moved. It holds no clock and does no I/O. */
import { z } from 'zod';
import type { Immutable } from '../lib/immutable.ts';
import { StoredMap } from '../lib/stored-map.ts';
import type { TrackedMap } from '../lib/tracked-map.ts';
import { DAY } from '../lib/units.ts';
import { localTime } from '../routing/time.ts';
import { firstDayOf } from './period.ts';
import type { Quota, User } from './user.ts';

export const KEEP_DAYS = 92;
const KEEP_MONTHS = 3;
/** A week, and one for a change of the zone. */
const KEEP_OWN_DAYS = 8;

const bytes = z.object({ up: z.number(), down: z.number() });
export type Bytes = z.output<typeof bytes>;

const account = z.object({
  total: bytes,
  months: z.record(z.string(), bytes),
  /** By the zone's day, counted from 1970. An account from before daily quotas has none. */
  days: z.record(z.string(), bytes).optional(),
  /** The gateway's count that these sums include. It is stored with them, so no byte is added twice. */
  mark: bytes.extend({ epoch: z.string() }).optional(),
  /** The id of the user whose sums these are. */
  owner: z.string().optional(),
  /** Of two copies, the one with the higher is newer. */
  serial: z.number().default(0),
});
type Account = z.output<typeof account>;
const daily = bytes.extend({ name: z.string().optional() });

export type Sums = Pick<Account, 'total' | 'months' | 'days'>;

const UNUSED: Sums = { total: { up: 0, down: 0 }, months: {}, days: {} };

export type Kind = 'user' | 'upstream' | 'subscription' | 'direct';

/** What the gateway has counted for each user since it started. `epoch` names that start. */
export interface Counts {
  epoch: string;
  users: ({
    name: string;
    /** Their count when their quota last started again, and the moment before that. */
    earlier?: Bytes & { at: number };
  } & Bytes)[];
  /** The connections of each user who has any. */
  open?: [name: string, connections: number][];
}

export interface Ledger {
  /** False until a copy of the accounts has been read. Meanwhile the gateway keeps the users' counts. */
  loaded: boolean;
  /** That of the account which changed last. */
  serial: number;
  /** By the user's name. */
  accounts: StoredMap<Account>;
  /** By `DAY:KIND:ID`. */
  days: StoredMap<z.output<typeof daily>>;
  prunedOn?: string;
  /** Where the accounts' days begin; absent for UTC. */
  timeZone?: string;
  /** On a replica, the rest is only its own part. These are the sums over all, which quotas and reports go by. */
  summed?: {
    /** By the user's name in lower case. */
    accounts: TrackedMap<Sums>;
    days: TrackedMap<z.output<typeof daily>>;
    /** What has been counted here and is not in them yet. */
    unshared: { kind: Kind; id: string; moved: Bytes; at: number; name?: string }[];
  };
}

export function newLedger(timeZone?: string): Ledger {
  return {
    loaded: false,
    serial: 0,
    timeZone,
    accounts: new StoredMap('account', account),
    days: new StoredMap('usage', daily),
  };
}

export function dayOf(at: number): string {
  return new Date(at).toISOString().slice(0, 10);
}

export function monthOf(at: number): string {
  return dayOf(at).slice(0, 7);
}

export function sum(a: Bytes | undefined, b: Bytes): Bytes {
  return { up: (a?.up ?? 0) + b.up, down: (a?.down ?? 0) + b.down };
}

export function addToDay(ledger: Ledger, kind: Kind, id: string, moved: Bytes, now: number, name?: string): void {
  if (moved.up + moved.down === 0) return;
  const key = `${dayOf(now)}:${kind}:${id}`;
  ledger.days.set(key, { ...sum(ledger.days.get(key), moved), name });
  ledger.summed?.unshared.push({ kind, id, moved, at: now, name });
  prune(ledger, now);
}

export function takeCounts(ledger: Ledger, { epoch, users }: Counts, now: number): void {
  if (!ledger.loaded) return;
  // What was moved before midnight and is read only after it must not count against the new day.
  const readings = users.flatMap(({ name, earlier, ...count }) => [
    ...(earlier ? [{ name, ...earlier }] : []),
    { name, ...count, at: now },
  ]);
  for (const { name, up, down, at } of readings) {
    const { total, months = {}, mark, owner } = ledger.accounts.get(name) ?? {};
    const seen = mark?.epoch === epoch ? mark : { up: 0, down: 0 };
    const moved = { up: Math.max(0, up - seen.up), down: Math.max(0, down - seen.down) };
    if (moved.up + moved.down === 0) continue;
    const month = monthOf(at);
    const days = joined(daysOf(ledger, name, now), { [localTime(ledger.timeZone, at).day]: moved });
    const others = Object.entries(months).filter(([each]) => each !== month);
    ledger.accounts.set(name, {
      total: sum(total, moved),
      months: { ...Object.fromEntries(others.slice(1 - KEEP_MONTHS)), [month]: sum(months[month], moved) },
      days: Object.fromEntries(Object.entries(days).filter(([day]) => isKept(Number(day), now))),
      mark: { epoch, up, down },
      owner,
      serial: ++ledger.serial,
    });
    addToDay(ledger, 'user', name, moved, at);
  }
}

/** What counts against a quota of that period now. */
export function usedBy(
  ledger: Immutable<Ledger>,
  name: string,
  period: Quota['period'] | undefined,
  now: number,
): Bytes {
  const found = ledger.summed ? (ledger.summed.accounts.get(name.toLowerCase()) ?? UNUSED) : ledger.accounts.get(name);
  if (period !== 'daily' && period !== 'weekly')
    return (period === 'monthly' ? found?.months[monthOf(now)] : found?.total) ?? { up: 0, down: 0 };
  const days = found?.days ?? daysOf(ledger, name, now);
  const first = firstDayOf(period, ledger.timeZone, now);
  const counted = Array.from({ length: period === 'daily' ? 1 : 7 }, (_, index) => days[first + index] ?? UNUSED.total);
  return counted.reduce(sum, UNUSED.total);
}

/** An older account has the report's days in UTC stand in. Its total tells how much of them came after a reset. */
function daysOf(ledger: Immutable<Ledger>, name: string, now: number): Record<string, Bytes> {
  const { total, days } = ledger.accounts.get(name) ?? UNUSED;
  if (days) return days;
  const found: Record<string, Bytes> = {};
  let left = total;
  for (let at = now; at > now - KEEP_OWN_DAYS * DAY; at -= DAY) {
    const moved = ledger.days.get(`${dayOf(at)}:user:${name}`);
    if (!moved) continue;
    const [up, down] = [Math.min(moved.up, left.up), Math.min(moved.down, left.down)];
    found[Math.floor(at / DAY)] = { up, down };
    left = { up: left.up - up, down: left.down - down };
  }
  return found;
}

function isKept(day: number, now: number): boolean {
  return day >= Math.floor(now / DAY) - KEEP_OWN_DAYS;
}

function joined(one: Record<string, Bytes>, other: Record<string, Bytes>): Record<string, Bytes> {
  return { ...one, ...Object.fromEntries(Object.entries(other).map(([key, moved]) => [key, sum(one[key], moved)])) };
}

/** The days keep their figures: those say who used the provider's data, whatever a quota counts. */
export function resetAccount(ledger: Ledger, name: string): void {
  if (ledger.accounts.has(name)) amend(ledger, name, UNUSED);
}

/** Has a replica's accounts hold the sums over all, in case its folder goes on as one machine. */
export function keepSums(ledger: Ledger, users: readonly User[]): void {
  for (const { name } of users) {
    const sums = ledger.summed?.accounts.get(name.toLowerCase());
    if (sums) amend(ledger, name, sums);
  }
}

/** Counts go by name. This clears what a namesake left behind, and brings over what a user moved under a former spelling. */
export function claimAccount(ledger: Ledger, { name, id, formerNames = [] }: User): void {
  if (!ledger.loaded) return;
  for (const each of [name, ...formerNames])
    if (id && ledger.accounts.get(each)?.owner !== id) amend(ledger, each, { ...UNUSED, owner: id });
  for (const formerName of formerNames) {
    const former = ledger.accounts.get(formerName) ?? UNUSED;
    if (former.total.up + former.total.down === 0) continue;
    const own = ledger.accounts.get(name) ?? UNUSED;
    amend(ledger, name, {
      total: sum(own.total, former.total),
      months: joined(own.months, former.months),
      days: joined(own.days ?? {}, former.days ?? {}),
    });
    resetAccount(ledger, formerName);
  }
}

function amend(ledger: Ledger, name: string, changes: Partial<Account>): void {
  ledger.accounts.set(name, { ...UNUSED, ...ledger.accounts.get(name), ...changes, serial: ++ledger.serial });
}

function prune(ledger: Ledger, now: number): void {
  if (ledger.prunedOn === dayOf(now)) return;
  ledger.prunedOn = dayOf(now);
  // Going by the days that have figures, a clock that is wrong for a while costs no history.
  const recent = new Set([...new Set([...ledger.days.keys()].map((key) => key.slice(0, 10)))].sort().slice(-KEEP_DAYS));
  const oldest = dayOf(now - KEEP_DAYS * DAY);
  for (const key of ledger.days.keys()) if (key < oldest && !recent.has(key.slice(0, 10))) ledger.days.delete(key);
}

export function takeUnsavedUsage({ accounts, days }: Ledger, all: boolean): [string, string | undefined][] {
  return [...accounts.takeUnsaved(all), ...days.takeUnsaved(all)];
}

/** Takes the stored values in, on top of what was counted while the store was out of reach. */
export function restoreLedger(ledger: Ledger, stored: ReadonlyMap<string, string>): void {
  ledger.loaded = true;
  ledger.accounts.restore(stored, (a, b) => (a.serial > b.serial ? a : b));
  for (const { serial } of ledger.accounts.values()) ledger.serial = Math.max(ledger.serial, serial);
  ledger.days.restore(stored, (older, newer) => ({ ...newer, ...sum(older, newer) }));
}
