/** Takes what a gateway has learned and counted out of it, and into its successor. */
import type { Accounts } from '../metering/accounts.ts';
import type { Pools } from '../pools/pools.ts';
import { syncAvoidances } from '../pools/site-calls.ts';
import { asStored } from '../sessions/sessions.ts';
import type { Books, Memory } from './messages.ts';

/** Of the sites and sessions, only those that were used within `lastMs`. */
export function memoryOf(pools: Pools, lastMs = Infinity): Memory {
  const { sessions, rests } = pools;
  return {
    placements: placementsOf(pools, lastMs),
    sessions: sessions.all.filter(({ usedAt }) => Date.now() - usedAt <= lastMs).map(asStored),
    hasAllSessions: sessions.isRestored,
    ...(lastMs === Infinity && { avoidances: syncAvoidances(pools, []), rests: rests.all }),
  };
}

export function takeMemory(pools: Pools, memory: Memory): void {
  const { placements, avoidances = [], rests = [], sessions = [], hasAllSessions = false } = memory;
  takePlacements(pools, placements);
  syncAvoidances(pools, avoidances);
  for (const rest of rests) pools.rests.add(rest);
  pools.sessions.adopt(sessions, hasAllSessions);
}

export function placementsOf(pools: Pools, lastMs: number): Memory['placements'] {
  return pools.all.map(({ plan, choice }) => [
    plan.name,
    Object.fromEntries(Object.entries(choice.placements).map(([kind, each]) => [kind, each.usedWithin(lastMs)])),
  ]);
}

export function takePlacements(pools: Pools, placements: Memory['placements'] = [], { onlyNew = false } = {}): void {
  for (const [pool, kept] of placements)
    for (const [kind, each] of Object.entries(pools.get(pool)?.choice.placements ?? {}))
      each.adopt((kept[kind] ?? []).filter(([key]) => !onlyNew || !each.peek(key)));
}

export function booksOf({ epoch, all, counts, unreadDirect, hasStops }: Accounts): Books {
  const limited = all.filter(({ stopAt }) => stopAt < Infinity);
  return {
    epoch,
    users: counts,
    renewed: all.flatMap(({ user, hasUnreadRenewal }) => (hasUnreadRenewal ? user.name : [])),
    direct: { ...unreadDirect },
    stops: hasStops ? limited.map(({ user, stopAt }) => [user.name, stopAt]) : undefined,
  };
}

export function takeBooks(accounts: Accounts, { epoch, users, direct, stops, renewed = [] }: Books): void {
  accounts.epoch = epoch;
  for (const { name, up, down, earlier } of users) Object.assign(accounts.of(name), { up, down, earlier });
  if (stops) accounts.read({ stops: { epoch, at: stops } });
  for (const name of renewed) accounts.of(name).hasUnreadRenewal = true;
  accounts.direct.add(direct.up, direct.down);
}
