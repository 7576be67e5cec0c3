import type { Candidate } from '../../../cluster/setup/setup.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/sections/health.ts';
import { SECOND } from '../../../lib/units.ts';
import type { HealthTarget } from '../../../upstreams/probing/probe.ts';
import { isQuarantined } from '../health/record.ts';
import { dueAfter } from '../overdue.ts';
import { membersById } from '../placement/members.ts';
import { ranked, unusedMembers } from '../placement/ranking.ts';
import { awaitingSuccessor, shortfallOf } from '../placement/replace.ts';
import { exitsOf, isLive, recordOf, vitalsOf, type Search } from '../state.ts';
import type { Turn } from '../turn.ts';

/** Enough to find a few live servers at one go in a list where nine in ten are dead. */
const WIDE_ROUND = 200;
const CANDIDATES_PER_PLACE = 3;
const PAUSE_MS = { shortest: 2 * SECOND, longest: 30 * SECOND };

/** Tests one batch of candidates at a time. Pools that lack exits take turns. */
export function scheduleScouting(turn: Turn): void {
  const { state, now } = turn;
  if (state.scouting?.urgent) return;
  const due = [...state.searches].filter(
    ([pool, search]) => now >= search.nextRoundAt && search.answers.size === 0 && shortfallOf(state, pool) > 0,
  );
  for (const [pool, search] of due.sort(([, a], [, b]) => a.nextRoundAt - b.nextRoundAt)) {
    const candidates = nextRound(turn, pool, search);
    if (candidates.length > 0) return startScouting(turn, pool, candidates, true);
  }
}

function nextRound({ state, now }: Turn, pool: string, search: Search): Candidate[] {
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
    open.filter((candidate) => search.rounds === 0 || triedAt(candidate) < search.since),
    now,
    awaitingSuccessor(state, pool)[0],
  );
  const pause = Math.min(PAUSE_MS.longest, PAUSE_MS.shortest + (now - search.since) / 4);

  const shortlist = fresh.slice(0, CANDIDATES_PER_PLACE * shortfallOf(state, pool));
  const onlyOptional =
    awaitingSuccessor(state, pool).filter((exit) => exit.status !== 'down' && exit.leaving?.kind === 'optional')
      .length >= shortfallOf(state, pool);
  const trusted =
    search.rounds === 0 &&
    (onlyOptional || shortlist.every((candidate) => record(candidate)?.samples.at(-1)?.ms != null));
  const round = trusted
    ? shortlist
    : (fresh.length > 0 ? fresh : open.sort((a, b) => triedAt(a) - triedAt(b))).slice(0, WIDE_ROUND);
  search.rounds++;
  search.nextRoundAt = fresh.length > round.length ? now : now + pause;
  if (fresh.length <= round.length) search.lastRoundAt = now;
  return round;
}

export function startScouting(
  { state, now, effects }: Turn,
  pool: string,
  candidates: Candidate[],
  urgent: boolean,
): void {
  const health = healthOf(state.setup.config, pool);
  const live = exitsOf(state, pool).filter(isLive);
  const isDead = ({ url }: HealthTarget): boolean =>
    live.length > 0 && live.every((exit) => vitalsOf(state, exit).failingUrls.includes(url));
  const target = targetsOf(health).find((each) => !isDead(each)) ?? health;
  const id = ++state.scoutsStarted;
  state.scouting = {
    id,
    pool,
    urgent,
    dueAt: dueAfter(now, Math.ceil(candidates.length / WIDE_ROUND) * health.timeout),
  };
  effects.push({ type: 'scout', id, pool, candidates, target, timeoutMs: health.timeout });
}
