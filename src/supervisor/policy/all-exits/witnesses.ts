/** Tells an all-exits pool's dead exits from a dead uplink or health URL, by asking a few others and never all. */
import { isDown, isLive, isRetired, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import { SECOND } from '../../../lib/units.ts';
import { ENOUGH_SAMPLES } from '../health/record.ts';
import { exitById, exitsOf, exitState, poolState, settingsOf } from '../state.ts';
import type { Turn } from '../turn.ts';
import { lastCarriedAt, spread } from './evidence.ts';
import type { PoolOfAll } from './state.ts';

const SILENT_AFTER_MS = 3 * SECOND;
const PAUSE_MS = { shortest: SECOND, longest: 30 * SECOND };
/** While connections wait, more are asked and more often, until all have had their turn. */
const ROUND = { idle: 4, needed: 8 };
const NEEDED_MS = 5 * SECOND;
const OUTSIDE_WITNESSES = 2;

/** The exits to probe now as witnesses. It also has one probed in a few other pools. */
export function callWitnesses(turn: Turn, pool: string, attended: Exit[]): Exit[] {
  const { state, steady } = turn;
  const { allExits } = poolState(state, pool);
  const urls = targetsOf(healthOf(state.setup.config, pool)).map(({ url }) => url);
  const passedAt = Math.max(...urls.map((url) => state.health.urlPassedAt.get(url) ?? 0));
  const hasDeadUrl = urls.some((url) => state.intent.deadUrls?.includes(url));
  const carrier = exitById(state, allExits.carrier);
  const carriedAt = lastCarriedAt(state, pool);
  const awaitsWitness = (exit: Exit): boolean => {
    const { failures, failedAlone, uplinkSeenAt } = exitState(state, exit).health;
    return failures > 0 && !failedAlone && uplinkSeenAt === undefined;
  };
  const isOpen = allExits.silentAt > Math.max(passedAt, carriedAt) || state.uplink.outageSince !== undefined;
  const isStillSilent = allExits.doubt?.isSilent && passedAt < allExits.doubt.since;
  if (!isOpen && !hasDeadUrl && !isStillSilent && !attended.some(awaitsWitness)) {
    allExits.doubt = undefined;
    return [];
  }

  const exits = exitsOf(state, pool);
  const doubt = (allExits.doubt ??= { since: steady, rounds: 0, failed: 0, isSilent: false });
  doubt.isSilent = passedAt < doubt.since && doubt.failed >= ENOUGH_SAMPLES && steady - doubt.since >= SILENT_AFTER_MS;
  const isNeeded = !hasDeadUrl && steady - Math.max(allExits.silentAt, carriedAt) < NEEDED_MS;
  const isHurried = isNeeded && doubt.failed < 2 * exits.length + ENOUGH_SAMPLES;
  const pause = Math.min(PAUSE_MS.longest, PAUSE_MS.shortest + (isHurried ? 0 : (steady - doubt.since) / 4));
  if (steady - allExits.askedAt < 0.9 * pause) return [];
  allExits.askedAt = steady;
  const count = Math.min(2 ** doubt.rounds++, hasDeadUrl ? 1 : ROUND[isHurried ? 'needed' : 'idle']);

  const isFree = (exit: Exit): boolean => {
    const { process, probeStartedAt } = exitState(state, exit).health;
    return process.running && probeStartedAt === undefined && !isRetired(exit);
  };
  const isLikely = (exit: Exit): boolean =>
    isFree(exit) && isLive(exit) && exitState(state, exit).health.failures === 0;
  const chosen = new Set(carrier && carriedAt >= doubt.since - NEEDED_MS && isFree(carrier) ? [carrier] : []);
  for (const test of [isLikely, (exit: Exit) => isFree(exit) && !isDown(exit), isFree])
    for (const exit of draw(allExits, exits, count - chosen.size, (each) => !chosen.has(each) && test(each)))
      chosen.add(exit);
  if (!hasDeadUrl && (doubt.rounds > 1 || ![...chosen].some(isLikely))) probeOtherPools(turn, pool);
  return [...chosen];
}

/** A whole vendor can die. Its fallback comes first, since that is where the traffic would go. */
function probeOtherPools({ state }: Turn, pool: string): void {
  const others = new Set([...settingsOf(state, pool).fallback, ...state.intent.pools.map(({ name }) => name)]);
  others.delete(pool);
  const outside = [...others].flatMap((name) =>
    draw(poolState(state, pool).allExits, exitsOf(state, name), 1, (exit) => isLive(exit)),
  );
  for (const exit of outside.slice(0, OUTSIDE_WITNESSES)) exitState(state, exit).health.suspect = true;
}

/** Up to `count` exits that pass the test, from all over the list, and others each time. */
export function draw(allExits: PoolOfAll, exits: Exit[], count: number, test: (exit: Exit) => boolean): Exit[] {
  const fitting = count > 0 ? exits.filter(test) : [];
  return Array.from({ length: Math.min(count, fitting.length) }).flatMap(() =>
    fitting.splice(Math.floor(spread(++allExits.drawn) * fitting.length), 1),
  );
}
