import { statsOf } from '../health/record.ts';
import { exitsOf, recordOf, type Candidate, type State } from './state.ts';

/** Differences below this are noise, whatever their ratio. */
export const LATENCY_FLOOR_MS = 50;
const UNTRIED_MS = 1500;
const FAILURE_MS = 5000;
const TIER_COST = 1e9;

/** The pool's members that have no exit in it, other than one on its way out. */
export function unusedMembers(state: State, pool: string): Candidate[] {
  // A dead exit whose server was looked up may have been left behind at an old address.
  const taken = exitsOf(state, pool).filter((exit) => !exit.retired && !(exit.status === 'down' && exit.address));
  const used = new Set(taken.map((exit) => exit.upstream.id));
  return (state.setup.members.get(pool) ?? []).filter(({ upstream }) => !used.has(upstream.id));
}

/** Best first: by tier, then by round trip, marked up for failures, billing and having a host or provider in common with an exit. */
export function ranked<T extends Candidate>(state: State, pool: string, candidates: T[]): T[] {
  const peers = exitsOf(state, pool)
    .filter((exit) => !exit.retired)
    .map((exit) => exit.upstream);
  const hosts = new Set(peers.map(({ host }) => host));
  const providers = new Set(peers.flatMap(({ subscriptions }) => subscriptions));
  const costOf = ({ upstream }: Candidate): number => {
    const { meanMs = UNTRIED_MS, failRate } = statsOf(recordOf(state, pool, upstream.id));
    const sharedFate =
      (hosts.has(upstream.host) ? 2 : 1) * (upstream.subscriptions.some((name) => providers.has(name)) ? 1.3 : 1);
    const markup = (sharedFate * Math.sqrt(Math.max(0.25, upstream.multiplier))) / upstream.weight;
    return upstream.tier * TIER_COST + (meanMs + LATENCY_FLOOR_MS + failRate * FAILURE_MS) * markup;
  };
  return candidates
    .map((candidate) => ({ candidate, cost: costOf(candidate) }))
    .sort((a, b) => a.cost - b.cost)
    .map(({ candidate }) => candidate);
}
