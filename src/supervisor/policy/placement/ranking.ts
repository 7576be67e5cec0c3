import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isDown, isLive, isRetired, isStarting, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { addTo } from '../../../lib/maps.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import type { SubscriptionStatus } from '../../../upstreams/sources.ts';
import { LATENCY_FLOOR_MS, statsOf } from '../health/record.ts';
import { transferMs, workingMbps } from '../health/speed.ts';
import { exitsOf, recordOf, type State } from '../state.ts';
import { keyHolders } from './keys.ts';
import { placeMeter } from './members.ts';

const UNTRIED_MS = 1500;
const FAILURE_MS = 5000;
/** About one web page, so that speed and round trip both count. */
const TYPICAL_BYTES = 250_000;
/** Puts an upstream behind every tier that a profile can name. */
const SPENT_TIER = 1000;
/** Puts an upstream outside the pool's home country behind those of its own tier. */
const ABROAD_TIER = 0.5;

/** The pool's members that may be given an exit: not banned, and without one other than on its way out. */
export function unusedMembers(state: State, pool: string, among = state.setup.members.get(pool) ?? []): Candidate[] {
  // A dead exit whose server was looked up may have been left behind at an old address.
  const taken = exitsOf(state, pool).filter((exit) => !isRetired(exit) && !(isDown(exit) && exit.address));
  const used = new Set(taken.map((exit) => exit.upstream.id));
  const addressOf = (id: string): string | undefined => state.placement.egresses.get(id)?.address;
  const held = new Set(
    state.setup.config.pools[pool]?.distinct
      ? taken.filter((exit) => isLive(exit) || isStarting(exit)).flatMap(({ upstream }) => addressOf(upstream.id) ?? [])
      : [],
  );
  return among.filter(
    ({ upstream: { id, keys } }) =>
      !used.has(id) &&
      !state.overrides.bans.has(id) &&
      !(held.size > 0 && held.has(addressOf(id) ?? '')) &&
      !(keys && keyHolders(state, { keys }).length > 0),
  );
}

/** Lower is better, and any lower tier beats any cost. */
export interface Merit {
  tier: number;
  /** Milliseconds for a typical request, marked up for failures and billing. */
  cost: number;
}

/** The meter goes by an upstream's recent round trip, unless it is given another. */
export function meritMeter(
  state: State,
  pool: string,
  now: number,
): (upstream: ListedUpstream, roundTripMs?: number) => Merit {
  const speeds = exitsOf(state, pool)
    .flatMap(({ upstream }) => workingMbps(state.health.speeds.get(upstream.id)) ?? [])
    .sort((a, b) => a - b);
  const usualMbps = speeds[Math.floor(speeds.length / 2)] ?? Infinity;
  const { home } = state.intent.pools.find(({ name }) => name === pool) ?? {};
  const spent = new Set(state.setup.subscriptions.filter((each) => isSpent(each, now)).map(({ name }) => name));
  const placeOf = placeMeter(state.setup, pool);
  const isListed = state.setup.config.pools[pool]?.prefer === 'listed';
  // In a listed order, each member is a tier of its own, and all of them lie within the first.
  const tierOf = (upstream: ListedUpstream): number => (isListed ? 1 - 1 / (1 + placeOf(upstream)) : upstream.tier);
  return (upstream, roundTripMs) => {
    const { recentMs = UNTRIED_MS, failRate } = statsOf(recordOf(state, pool, upstream.id));
    const transfer = transferMs(TYPICAL_BYTES, workingMbps(state.health.speeds.get(upstream.id)) ?? usualMbps);
    const markup = Math.sqrt(Math.max(0.25, upstream.multiplier)) / upstream.weight;
    const unpaid = upstream.subscriptions.length > 0 && upstream.subscriptions.every((name) => spent.has(name));
    return {
      tier: tierOf(upstream) + (unpaid ? SPENT_TIER : 0) + (home && upstream.country !== home ? ABROAD_TIER : 0),
      cost: ((roundTripMs ?? recentMs) + LATENCY_FLOOR_MS + transfer + failRate * FAILURE_MS) * markup,
    };
  };
}

/** Best first. A host or a provider in common with another exit counts against a candidate, as they tend to fail together. */
export function ranked<T extends Candidate>(
  state: State,
  pool: string,
  candidates: T[],
  now: number,
  replaces?: Exit,
): T[] {
  const peers = exitsOf(state, pool)
    .filter((exit) => !isRetired(exit))
    .map((exit) => exit.upstream);
  const meritOf = meritMeter(state, pool, now);
  const [hosts, providers] = [sharedWith(peers, ({ host }) => [host]), sharedWith(peers, (peer) => peer.subscriptions)];
  const wishFor = wishMeter(state, pool, replaces);
  const judge = (candidate: T): Merit & { candidate: T; wish: number } => {
    const { id, host, subscriptions } = candidate.upstream;
    const sameHost = hosts(host, id);
    const sameProvider = subscriptions.some((name) => providers(name, id));
    const { tier, cost } = meritOf(candidate.upstream);
    return {
      candidate,
      wish: wishFor(candidate.upstream),
      tier,
      cost: cost * (sameHost ? 2 : 1) * (sameProvider ? 1.3 : 1),
    };
  };
  return candidates
    .map(judge)
    .sort((a, b) => a.tier - b.tier || a.wish - b.wish || a.cost - b.cost)
    .map(({ candidate }) => candidate);
}

/** Tells whether a peer, other than the upstream with this id, has a trait. */
function sharedWith(
  peers: ListedUpstream[],
  traitsOf: (peer: ListedUpstream) => readonly string[],
): (trait: string, id: string) => boolean {
  const holders = new Map<string, string[]>();
  for (const peer of peers) for (const trait of traitsOf(peer)) addTo(holders, trait, peer.id);
  return (trait, id) => holders.get(trait)?.some((holder) => holder !== id) ?? false;
}

/** Lower is better. A rotating pool wants the longest unused. In any other, sites should notice little: the same address, else the same country, else one that the pool already uses. */
function wishMeter(state: State, pool: string, replaces?: Exit): (upstream: ListedUpstream) => number {
  const { rotate, sameCountry } = state.setup.config.pools[pool] ?? {};
  if (rotate) return ({ id }) => recordOf(state, pool, id)?.usedAt ?? 0;
  // A swap for a better server must get the better one.
  if (!replaces || (!isDown(replaces) && leavingOf(replaces)?.beatBy !== undefined)) return () => 0;
  const oldAddress = state.placement.egresses.get(replaces.upstream.id)?.address;
  const countries = new Set(
    exitsOf(state, pool)
      .filter((exit) => !isRetired(exit) && !isDown(exit))
      .map((exit) => exit.upstream.country),
  );
  return ({ id, country }) => {
    if (oldAddress && oldAddress === state.placement.egresses.get(id)?.address) return 0;
    if (country === replaces.upstream.country) return 1;
    return sameCountry && countries.has(country) ? 2 : 3;
  };
}

/** Whether `a` is of a lower tier than `b`, or of the same and costs at most `share` of it. */
export function beats(a: Merit, b: Merit, share: number): boolean {
  return a.tier < b.tier || (a.tier === b.tier && a.cost <= share * b.cost);
}

export function isSpent({ usedBytes = 0, totalBytes, expiresAt }: SubscriptionStatus, now: number): boolean {
  return (!!totalBytes && usedBytes >= 0.99 * totalBytes) || (!!expiresAt && expiresAt <= now);
}
