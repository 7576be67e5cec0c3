import type { Candidate } from '../../../cluster/setup/setup.ts';
import {
  isDown,
  isLive,
  isRetired,
  isStarting,
  leavingOf,
  predecessorOf,
  type Exit,
} from '../../../cluster/topology/intent.ts';
import { plural } from '../../../lib/text.ts';
import { SECOND } from '../../../lib/units.ts';
import type { Search } from '../discovery/state.ts';
import { hasNoHealthUrl } from '../health/health-urls.ts';
import { ENOUGH_SAMPLES, isQuarantined } from '../health/record.ts';
import { exitsOf, exitState, ordinaryPools, recordOf, settingsOf, type State } from '../state.ts';
import { label, type Turn } from '../turn.ts';
import { isRescue, startExit, whyReplaced } from './exits.ts';
import { membersAmong, placeMeter } from './members.ts';
import { beats, meritMeter, ranked, unusedMembers, type Merit } from './ranking.ts';

/** An answer older than this says too little about a candidate. */
const ANSWER_LIFE_MS = 30 * SECOND;
/** How long the first candidate to answer waits for better ones. */
const SHORTLIST_MS = 700;

export function wantsReplacing(exit: Exit): boolean {
  // A held exit is not counted anyway, and stopping it would lose the operator's choice.
  return !isRetired(exit) && ((isDown(exit) && !exit.hold) || leavingOf(exit) !== undefined);
}

/** How many more exits the pool needs. Those that are starting count as there. */
export function shortfallOf(state: State, pool: string): number {
  const target = state.intent.pools.find(({ name }) => name === pool)?.target ?? 0;
  const counts = (exit: Exit): boolean =>
    !isRetired(exit) && !exit.hold && !wantsReplacing(exit) && !isRescue(state, exit);
  return target - exitsOf(state, pool).filter(counts).length;
}

/** Starts exits for pools that lack some: first in place of the dead, then of those that are to leave, then new ones. */
export function fillPools(turn: Turn): void {
  const { state, steady } = turn;
  const { searches } = state.discovery;
  for (const pool of searches.keys())
    if (!ordinaryPools(state).some(({ name }) => name === pool)) searches.delete(pool);
  for (const { name: pool, target } of ordinaryPools(state)) {
    renewOutdated(turn, pool);
    startAllOfFew(turn, pool, target);
    const search = searches.get(pool) ?? {
      since: steady,
      rounds: 0,
      nextRoundAt: steady,
      answers: new Map(),
      reached: new Map(),
    };
    takeOnTrust(turn, pool, search, target);
    while (shortfallOf(state, pool) > 0 && startBestAnswer(turn, pool, search, target));
    // It stays while new exits are on trial, since the other answers are the fall-back if one fails.
    const onTrial = search.rounds > 0 && exitsOf(state, pool).some(isStarting);
    if (shortfallOf(state, pool) > 0 || onTrial) searches.set(pool, search);
    else searches.delete(pool);
  }
}

/** Exits that want replacing and have no successor yet, the dead first. */
export function awaitingSuccessor(state: State, pool: string): Exit[] {
  const exits = exitsOf(state, pool);
  return exits
    .filter((exit) => wantsReplacing(exit) && !exit.pinned && !exits.some((other) => predecessorOf(other) === exit.id))
    .sort((a, b) => Number(isDown(b)) - Number(isDown(a)));
}

function renewOutdated(turn: Turn, pool: string): void {
  for (const exit of awaitingSuccessor(turn.state, pool)) {
    const candidate = turn.state.setup.candidates.get(exit.upstream.id);
    const leaving = leavingOf(exit);
    if (leaving?.kind !== 'outdated' || !candidate) continue;
    startExit(turn, pool, candidate, {
      reason: `to replace ${label(exit)}, as ${leaving.reason}`,
      replaces: exit,
      address: exit.address,
    });
  }
}

/** With no more upstreams than places there is nothing to choose, so none is scouted first. */
function startAllOfFew(turn: Turn, pool: string, target: number): void {
  const { state } = turn;
  const { members, config } = state.setup;
  const all = members.get(pool) ?? [];
  const { bans } = state.overrides;
  if (
    config.dns ||
    all.length - bans.size > target ||
    all.filter(({ upstream }) => !bans.has(upstream.id)).length > target
  )
    return;
  for (const candidate of unusedMembers(state, pool)) {
    const replaces = awaitingSuccessor(state, pool).find(
      (exit) => leavingOf(exit)?.kind === 'unlisted' || leavingOf(exit)?.kind === 'twin',
    );
    // One that has just failed its trial would be started and rolled back without end.
    if (replaces && isQuarantined(recordOf(state, pool, candidate.upstream.id), turn.now)) continue;
    startExit(turn, pool, candidate, { reason: reasonFor(replaces, target), replaces });
  }
}

/**
 * With the health URL down, a server that takes connections is the best that scouting can find. At a first start nobody
 * knows that yet, so such servers get the empty places, and real traffic shows whether they work.
 */
function takeOnTrust({ state, now, steady }: Turn, pool: string, search: Search, target: number): void {
  if (search.reached.size === 0 || search.answers.size > 0) return;
  const empty = target - exitsOf(state, pool).filter((exit) => !isRetired(exit)).length;
  const hasNothing = state.uplink.answeredAt === 0 && state.discovery.batch?.pool !== pool;
  const isTrusted = hasNoHealthUrl(state, pool) && state.uplink.outageSince === undefined;
  const places = isTrusted ? shortfallOf(state, pool) : hasNothing ? empty : 0;
  if (places <= 0) return;
  const reached = unusedMembers(state, pool, membersAmong(state.setup, pool, search.reached.keys()));
  for (const { upstream } of ranked(state, pool, reached, now).slice(0, places)) {
    search.answers.set(upstream.id, { ...search.reached.get(upstream.id), at: steady - SHORTLIST_MS });
    search.reached.delete(upstream.id);
  }
}

function startBestAnswer(turn: Turn, pool: string, search: Search, target: number): boolean {
  const { state, now, steady } = turn;
  for (const [id, { at }] of search.answers) if (steady - at > ANSWER_LIFE_MS) search.answers.delete(id);
  if (search.answers.size === 0) return false;
  const exits = exitsOf(state, pool);
  // A spare that has passed is about to take a place.
  if (exits.some((exit) => isRescue(state, exit) && exitState(state, exit).health.passes > 0)) return false;
  const isNew = ({ upstream: { id } }: Candidate): boolean =>
    !exits.some(
      (exit) => !isRetired(exit) && exit.upstream.id === id && exit.address === search.answers.get(id)?.address,
    );
  const answered = unusedMembers(state, pool, membersAmong(state.setup, pool, search.answers.keys()));
  const [replaces] = awaitingSuccessor(state, pool);
  const [best] = ranked(state, pool, answered.filter(isNew).filter(isGoodEnoughFor(turn, replaces)), now, replaces);
  if (!best) {
    search.answers.clear();
    return false;
  }

  const firstAnswerAt = Math.min(...[...search.answers.values()].map(({ at }) => at));
  const moreMayCome = state.discovery.batch?.pool === pool && steady - firstAnswerAt < SHORTLIST_MS;
  const poolIsEmpty = !exits.some((exit) => isLive(exit) || (isStarting(exit) && !isRescue(state, exit)));
  // The first to answer may not settle the pool's tier, nor its country.
  const { sameCountry } = settingsOf(state, pool);
  const placeOf = placeMeter(state.setup, pool);
  const mayBePreferred = ({ upstream }: Candidate): boolean =>
    upstream.tier < best.upstream.tier ||
    placeOf(upstream) < placeOf(best.upstream) ||
    (sameCountry && upstream.country !== best.upstream.country);
  if (moreMayCome && (!poolIsEmpty || unusedMembers(state, pool).some(mayBePreferred))) return false;

  const address = search.answers.get(best.upstream.id)?.address;
  search.answers.delete(best.upstream.id);
  return startExit(turn, pool, best, { reason: reasonFor(replaces, target), replaces, address }) !== undefined;
}

/** Anything that answers may follow a dead exit, but an optional swap must be a gain. */
function isGoodEnoughFor({ state, now }: Turn, old: Exit | undefined): (candidate: Candidate) => boolean {
  const leaving = old && leavingOf(old);
  if (!old || leaving?.kind !== 'optional' || isDown(old)) return () => true;
  const meritOf = meritMeter(state, old.pool, now);
  const { beatBy = Infinity } = leaving;
  // A candidate's worst recent round trip must beat the exit's best, or jitter and a slower uplink would pass for a gain.
  const meritBy = (pick: typeof Math.max, { upstream }: Pick<Candidate, 'upstream'>): Merit => {
    const times = (recordOf(state, old.pool, upstream.id)?.samples ?? []).flatMap(({ ms }) => ms ?? []);
    return meritOf(upstream, times.length > 0 ? pick(...times.slice(-ENOUGH_SAMPLES)) : undefined);
  };
  return (candidate) => beats(meritBy(Math.max, candidate), meritBy(Math.min, old), beatBy);
}

function reasonFor(replaces: Exit | undefined, target: number): string {
  if (!replaces) return `the pool wants ${plural(target, 'exit')}`;
  return `to replace ${label(replaces)}, as ${whyReplaced(replaces)}`;
}
