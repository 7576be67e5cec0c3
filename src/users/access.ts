import type { Immutable } from '../lib/immutable.ts';
import { usedBy, type Ledger } from './usage.ts';
import type { User, WrittenUser } from './user.ts';

export type Bar = 'disabled' | 'expired' | 'over_quota';

/** Why a user gets no connection now. While the store is unread, `before` stands in for the usage. */
export function barOf(user: WrittenUser, ledger: Immutable<Ledger>, now: number, before?: Bar): Bar | undefined {
  if (!user.enabled) return 'disabled';
  if (now >= (user.expires ?? Infinity)) return 'expired';
  if (!user.quota) return undefined;
  const isOver = ledger.loaded ? bytesLeft(user, ledger, now) <= 0 : before === 'over_quota';
  return isOver ? 'over_quota' : undefined;
}

/** A bar for a quota ends with its period. */
export function standingBar(barred: { why: Bar; until?: number } | undefined, now: number): Bar | undefined {
  return now < (barred?.until ?? Infinity) ? barred?.why : undefined;
}

export function bytesLeft({ name, quota }: WrittenUser, ledger: Immutable<Ledger>, now: number): number {
  if (!quota) return Infinity;
  const { up, down } = usedBy(ledger, name, quota.period, now);
  return quota.bytes - up - down;
}

/** For each user with a quota, the count at which the gateway of that epoch must stop them. */
export function stopsFor(
  users: readonly User[],
  ledger: Immutable<Ledger>,
  epoch: string,
  now: number,
): [string, number][] {
  if (!ledger.loaded) return [];
  return users.flatMap((user): [string, number][] =>
    user.quota ? [[user.name, countedIn(ledger, user.name, epoch) + bytesLeft(user, ledger, now)]] : [],
  );
}

/** The part of that gateway's count which the ledger has taken in. */
export function countedIn(ledger: Immutable<Ledger>, name: string, epoch: string): number {
  const { mark } = ledger.accounts.get(name) ?? {};
  return mark?.epoch === epoch ? mark.up + mark.down : 0;
}
