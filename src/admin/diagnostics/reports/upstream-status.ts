import { isLive, isRetired, points } from '../../../cluster/topology/intent.ts';
import { formatDuration } from '../../../lib/units.ts';
import { isQuarantined, statsOf, type HealthRecord } from '../../../supervisor/policy/health/record.ts';
import { poolsTaking } from '../../../supervisor/policy/overrides/lookup.ts';
import { keyHolders } from '../../../supervisor/policy/placement/keys.ts';
import { isSpent } from '../../../supervisor/policy/placement/ranking.ts';
import { exitsOf, recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { conditionOf, type Condition } from '../exit-condition.ts';

export const UPSTREAM_STATUSES = [
  'in_use',
  'candidate',
  'benched',
  'set_aside',
  'banned',
  'unmatched',
  'unsupported',
] as const;
type Status = (typeof UPSTREAM_STATUSES)[number];

export interface UpstreamStatus {
  status: Status;
  /** Worked out only for the few that are shown. */
  reason: () => string;
  record?: HealthRecord;
  /** Of its exit, while it is in use. */
  condition?: Condition;
}

/** Tells why an upstream is in use, or why not. */
export function statusMeter(state: Snapshot, now: number): (upstream: ListedUpstream) => UpstreamStatus {
  const poolOf = firstPools(state.setup.members);
  // Of one upstream's exits in several pools, the busiest is told of.
  const exits = state.intent.exits.filter((exit) => !isRetired(exit)).sort((a, b) => a.weight - b.weight);
  const exitOf = new Map(exits.map((exit) => [exit.upstream.id, exit]));
  const likeliestPool = (id: string): string | undefined => {
    const first = poolOf.get(id);
    return first !== undefined && points(state.intent, first) ? (poolsTaking(state, id)[0] ?? first) : first;
  };
  return (upstream) => {
    const [exit, ban] = [exitOf.get(upstream.id), state.overrides.bans.get(upstream.id)];
    const pool = exit?.pool ?? likeliestPool(upstream.id);
    const record = pool === undefined ? undefined : recordOf(state, pool, upstream.id);
    const as = (status: Status, reason: () => string): UpstreamStatus => ({ status, reason, record });
    const left = (until: number): string => formatDuration(until - now);
    const until = ban?.until;
    if (until && !exit)
      return as('set_aside', () => `an operator drained or swapped it; it rests for ${left(until)} more`);
    if (ban && !until) return as('banned', () => 'an operator banned it');
    if (exit) {
      const condition = conditionOf(state, exit, now);
      const why = condition.trouble ? `: ${condition.trouble}` : '';
      return { ...as('in_use', () => `${exit.id} in the pool ${exit.pool} is ${condition.status}${why}`), condition };
    }
    if (pool === undefined)
      return as('unmatched', () => `${upstream.isFront ? "it is a chain's front, and " : ''}no pool's match takes it`);
    const { quarantine, lastError = 'it went down' } = record ?? {};
    if (quarantine && isQuarantined(record, now))
      return as('benched', () => `it failed (${lastError}), and is not tried again for ${left(quarantine.until)}`);
    return as('candidate', () => whyWaiting(state, pool, upstream, now));
  };
}

const firstPoolsByMembers = new WeakMap<Snapshot['setup']['members'], Map<string, string>>();

/** The first pool that takes each upstream, by id. */
function firstPools(members: Snapshot['setup']['members']): Map<string, string> {
  let poolOf = firstPoolsByMembers.get(members);
  if (poolOf) return poolOf;
  firstPoolsByMembers.set(members, (poolOf = new Map<string, string>()));
  // Pools without a `match` share one list.
  for (const [list, pool] of new Map([...members].reverse().map(([name, each]) => [each, name])))
    for (const { upstream } of list) poolOf.set(upstream.id, pool);
  return poolOf;
}

function whyWaiting(state: Snapshot, pool: string, upstream: ListedUpstream, now: number): string {
  const record = recordOf(state, pool, upstream.id);
  const { pointers = {} } = state.intent;
  if (Object.hasOwn(pointers, pool))
    return `the pool ${pool} leads to ${pointers[pool]} until one of its servers is selected`;
  const [holder] = keyHolders(state, upstream);
  if (holder)
    return `${holder.id} (${holder.upstream.name}) uses the same WireGuard key, which serves one exit at a time`;
  const plans = state.setup.subscriptions.filter(({ name }) => upstream.subscriptions.includes(name));
  if (plans.length > 0 && plans.every((plan) => isSpent(plan, now)))
    return 'its subscription has expired or is used up';
  if (record?.lastError) return `its last try failed: ${record.lastError}`;
  const serving = exitsOf(state, pool).filter(isLive);
  const { home, target = 0 } = state.intent.pools.find(({ name }) => name === pool) ?? {};
  if (serving.length < target) return `the pool ${pool} is still searching, and has not got to it`;
  const selected = serving.find((exit) => exit.selected);
  if (selected) return `${selected.upstream.name} is selected in the pool ${pool}`;
  if (state.setup.config.pools[pool]?.prefer === 'listed')
    return `the pool ${pool} uses the first in its list that works`;
  if (serving.every((exit) => exit.upstream.tier < upstream.tier))
    return `servers of a lower tier than ${upstream.tier} fill the pool ${pool}`;
  if (home && upstream.country !== home) return `the pool ${pool} keeps to one country, ${home}`;
  return statsOf(record).recentMs === undefined
    ? `the pool ${pool} has enough exits, and it has not been tried yet`
    : `it works, but the pool ${pool} has enough exits, and swaps one only now and then for a much better server`;
}
