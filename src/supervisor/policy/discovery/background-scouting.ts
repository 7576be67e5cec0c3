import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isLive } from '../../../cluster/topology/intent.ts';
import { HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import { ENOUGH_SAMPLES, isQuarantined, NO_RECORD, statsOf } from '../health/record.ts';
import { knownGood, SHARE } from '../placement/improve.ts';
import { membersById } from '../placement/members.ts';
import { earlierMembers } from '../placement/order.ts';
import { beats, meritMeter, unusedMembers } from '../placement/ranking.ts';
import { sparesToKnow } from '../placement/spares.ts';
import { exitsOf, ordinaryPools, poolState, recordOf, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { startScouting } from './scouting.ts';

const LOOK_EVERY_MS = 10 * SECOND;
const SWEEP_EVERY_MS = 5 * MINUTE;
/** The share of the budget that sweeps use. The rest is kept for follow-ups. */
const SWEEP_SHARE = 0.6;
const FOLLOW_UPS = 5;
const SPARES = { count: 3, freshMs: 9 * MINUTE };
/** However long its quarantine, a server of a better tier is asked this often, since users wait for it to return. */
const BETTER_TIER_EVERY_MS = 2 * MINUTE;
const EARLIER = { count: 20, shortestPauseMs: 2 * SECOND };

/** Scouts in the background, within `scout.perHour`, so that good candidates are known before they are needed. */
export function scoutInBackground(turn: Turn): void {
  const { state, now, steady } = turn;
  const { discovery } = state;
  if (discovery.batch || state.uplink.outageSince !== undefined) return;
  for (const { name: pool } of ordinaryPools(state)) {
    const last = poolState(state, pool).discovery;
    if (steady - last.lookedAt < LOOK_EVERY_MS || discovery.searches.has(pool) || !exitsOf(state, pool).some(isLive))
      continue;
    last.lookedAt = steady;
    discovery.backgroundBatches = discovery.backgroundBatches.filter(({ at }) => now - at < HOUR);
    const { perHour } = state.setup.config.scout;
    const allowed = perHour - discovery.backgroundBatches.reduce((sum, { count }) => sum + count, 0);
    if (allowed <= 0) continue;

    const sweepSize = Math.ceil((perHour * SWEEP_SHARE * SWEEP_EVERY_MS) / HOUR / ordinaryPools(state).length);
    const sweeping = steady - last.sweptAt >= SWEEP_EVERY_MS;
    if (sweeping) last.sweptAt = steady;
    const sweep = sweeping ? new Set([...staleSpares(turn, pool, sweepSize), ...longestUntried(turn, pool)]) : [];
    const batch = [...new Set([...followUps(turn, pool), ...[...sweep].slice(0, sweepSize)])].slice(0, allowed);
    if (batch.length === 0) continue;
    discovery.backgroundBatches.push({ at: now, count: batch.length });
    return startScouting(turn, pool, batch, false);
  }
}

/** With `prefer: listed`, the members that a pool would rather use are checked as often as its exits are. */
export function scoutEarlier(turn: Turn): void {
  const { state, steady } = turn;
  if (state.discovery.batch || state.uplink.outageSince !== undefined) return;
  const pause = Math.max(EARLIER.shortestPauseMs, state.setup.config.health.interval);
  const due = ordinaryPools(state)
    .map(({ name }) => ({ pool: name, last: poolState(state, name).discovery }))
    .filter(({ last }) => steady - last.askedEarlierAt >= pause)
    .sort((a, b) => a.last.askedEarlierAt - b.last.askedEarlierAt);
  for (const { pool, last } of due) {
    last.askedEarlierAt = steady;
    const batch = byLastTry(state, pool, earlierMembers(state, pool)).slice(0, EARLIER.count);
    if (batch.length > 0) return startScouting(turn, pool, batch, false);
  }
}

/** Candidates that could take the worst exit's place: of a better tier but silent, or promising but barely measured. */
function followUps({ state, now }: Turn, pool: string): Candidate[] {
  const meritOf = meritMeter(state, pool, now);
  const [worst] = exitsOf(state, pool)
    .filter((exit) => isLive(exit) && !exit.pinned)
    .map((exit) => meritOf(exit.upstream))
    .sort((a, b) => b.tier - a.tier || b.cost - a.cost);
  if (!worst) return [];
  const known = new Set(knownGood(state, pool, now));
  const isPromising = ({ upstream }: Candidate): boolean =>
    statsOf(recordOf(state, pool, upstream.id)).successes < ENOUGH_SAMPLES &&
    beats(meritOf(upstream), worst, SHARE.clearlyBetter);
  const isMissed = (candidate: Candidate): boolean => {
    if (candidate.upstream.tier >= worst.tier || known.has(candidate)) return false;
    const record = recordOf(state, pool, candidate.upstream.id) ?? NO_RECORD;
    const rested = !isQuarantined(record, now) || now - record.triedAt >= BETTER_TIER_EVERY_MS;
    return rested && meritOf(candidate.upstream).tier < worst.tier;
  };
  const missed = unusedMembers(state, pool, (state.setup.members.get(pool) ?? []).filter(isMissed));
  return byLastTry(state, pool, [...missed, ...[...known].filter(isPromising)]).slice(0, FOLLOW_UPS);
}

/** They get at most half of a sweep, so that new servers are still found. */
function staleSpares(turn: Turn, pool: string, sweepSize: number): Candidate[] {
  const isStale = ({ upstream }: Candidate): boolean =>
    turn.now - (recordOf(turn.state, pool, upstream.id)?.triedAt ?? 0) >= SPARES.freshMs;
  return sparesToKnow(turn, pool, SPARES.count)
    .filter(isStale)
    .slice(0, Math.ceil(sweepSize / 2));
}

function longestUntried({ state, now }: Turn, pool: string): Candidate[] {
  const isDue = ({ upstream }: Candidate): boolean => {
    const record = recordOf(state, pool, upstream.id);
    return !record || (!isQuarantined(record, now) && now - record.triedAt >= MINUTE);
  };
  return byLastTry(state, pool, unusedMembers(state, pool, membersById(state.setup, pool)).filter(isDue));
}

function byLastTry(state: State, pool: string, candidates: Candidate[]): Candidate[] {
  return candidates
    .map((candidate) => ({ candidate, at: recordOf(state, pool, candidate.upstream.id)?.triedAt ?? 0 }))
    .sort((a, b) => a.at - b.at || (a.candidate.upstream.id < b.candidate.upstream.id ? -1 : 1))
    .map(({ candidate }) => candidate);
}
