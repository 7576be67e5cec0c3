import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isDown, isLive, leavingOf } from '../../../cluster/topology/intent.ts';
import { healthOf, liveTargetsOf } from '../../../cluster/topology/topology.ts';
import { SECOND } from '../../../lib/units.ts';
import { isQuarantined } from '../health/record.ts';
import { dueAfter } from '../overdue.ts';
import { membersById } from '../placement/members.ts';
import { ranked, unusedMembers } from '../placement/ranking.ts';
import { awaitingSuccessor, shortfallOf } from '../placement/replace.ts';
import { exitsOf, exitState, recordOf } from '../state.ts';
import { timeOfDayAt, type Turn } from '../turn.ts';
import type { Search } from './state.ts';

/** Enough to find a few live servers at one go in a list where nine in ten are dead. */
const WIDE_ROUND = 200;
const CANDIDATES_PER_PLACE = 3;
const PAUSE_MS = { shortest: 2 * SECOND, longest: 30 * SECOND };

/** Tests one batch of candidates at a time. Pools that lack exits take turns. */
export function scheduleScouting(turn: Turn): void {
  const { state, steady } = turn;
  if (state.discovery.batch?.urgent) return;
  const due = [...state.discovery.searches].filter(
    ([pool, search]) => steady >= search.nextRoundAt && search.answers.size === 0 && shortfallOf(state, pool) > 0,
  );
  for (const [pool, search] of due.sort(([, a], [, b]) => a.nextRoundAt - b.nextRoundAt)) {
    const candidates = nextRound(turn, pool, search);
    if (candidates.length > 0) return startScouting(turn, pool, candidates, true);
  }
}

function nextRound({ state, now, steady }: Turn, pool: string, search: Search): Candidate[] {
  const poolIsEmpty = !exitsOf(state, pool).some(isLive);
  const record = ({ upstream }: Candidate): ReturnType<typeof recordOf> => recordOf(state, pool, upstream.id);
  const triedAt = (candidate: Candidate): number => record(candidate)?.triedAt ?? 0;
  const openAmong = (members?: Candidate[]): Candidate[] =>
    unusedMembers(state, pool, members).filter((candidate) => poolIsEmpty || !isQuarantined(record(candidate), now));
  const sampled = openAmong(membersById(state.setup, pool));
  const open = sampled.length > WIDE_ROUND ? sampled : openAmong();
  const fresh = ranked(
    state,
    pool,
    open.filter((candidate) => search.rounds === 0 || triedAt(candidate) < timeOfDayAt(state, search.since)),
    now,
    awaitingSuccessor(state, pool)[0],
  );
  const pause = Math.min(PAUSE_MS.longest, PAUSE_MS.shortest + (steady - search.since) / 4);

  const shortlist = fresh.slice(0, CANDIDATES_PER_PLACE * shortfallOf(state, pool));
  const onlyOptional =
    awaitingSuccessor(state, pool).filter((exit) => !isDown(exit) && leavingOf(exit)?.kind === 'optional').length >=
    shortfallOf(state, pool);
  const trusted =
    search.rounds === 0 &&
    // Servers that die together may have taken the best spares with them, and connections are waiting.
    !exitsOf(state, pool).some((exit) => exitState(state, exit).health.silentAt !== undefined) &&
    (onlyOptional || shortlist.every((candidate) => record(candidate)?.samples.at(-1)?.ms != null));
  const round = trusted
    ? shortlist
    : (fresh.length > 0 ? fresh : open.sort((a, b) => triedAt(a) - triedAt(b))).slice(0, WIDE_ROUND);
  search.rounds++;
  search.nextRoundAt = fresh.length > round.length ? steady : steady + pause;
  if (fresh.length <= round.length) search.lastRoundAt = steady;
  return round;
}

export function startScouting(
  { state, steady, effects }: Turn,
  pool: string,
  candidates: Candidate[],
  urgent: boolean,
): void {
  const health = healthOf(state.setup.config, pool);
  const targets = liveTargetsOf(health, state.intent.deadUrls);
  // While nothing answers, the URLs take turns.
  const isInDoubt = state.uplink.answeredAt === 0 || state.uplink.outageSince !== undefined;
  const rounds = isInDoubt ? (state.discovery.searches.get(pool)?.rounds ?? 1) - 1 : 0;
  const target = targets[rounds % targets.length] ?? health;
  const id = ++state.discovery.batchesStarted;
  state.discovery.batch = {
    id,
    pool,
    urgent,
    dueAt: dueAfter(steady, Math.ceil(candidates.length / WIDE_ROUND) * health.timeout),
  };
  effects.push({ type: 'scout', id, pool, candidates, target, timeoutMs: health.timeout });
}
