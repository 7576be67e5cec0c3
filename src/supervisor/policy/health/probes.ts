import { isDown, isLive, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf, isChecked } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { exitsOf, exitState, ordinaryExits, recordOf } from '../state.ts';
import { timeOfDayAt, type Turn } from '../turn.ts';
import { ENOUGH_SAMPLES, LATENCY_FLOOR_MS, statsOf } from './record.ts';
import type { ExitHealth } from './state.ts';
import { slowLimit } from './traffic.ts';

/** One to admit a new exit, and three to measure it. */
const FIRST_PROBES = 4;
const SURPRISE = 2;
/** For an exit that is up though its probes fail. */
const LONGEST_DOUBT_PAUSE_MS = 30 * SECOND;
/** With the defaults this makes 2,880 of HAProxy's checks a day, and 480 of ours. */
const INTERVALS_PER_SECOND_CHECK = 12;

/** HAProxy makes the routine checks. The supervisor probes an exit to settle a question about it, and now and then for the second URL. */
export function scheduleProbes(turn: Turn): void {
  const { state, steady, effects } = turn;
  for (const exit of ordinaryExits(state)) {
    const { health, load } = exitState(state, exit);
    if (health.probeStartedAt !== undefined || !health.process.running) continue;
    // An exit that HAProxy does not know yet could not serve if it passed.
    if (isStarting(exit) && load.readAt === 0) continue;
    if (!health.suspect && steady - health.probedAt < pauseBeforeProbe(turn, exit, health)) continue;
    const target = healthOf(state.setup.config, exit.pool);
    health.suspect = false;
    health.probeStartedAt = steady;
    effects.push({
      type: 'probe',
      exit,
      startedAt: steady,
      target,
      secondTarget: targetsOf(target)[1],
      timeoutMs: target.timeout,
    });
    // Where no other server passes either, only a look at this one tells whether the health URL may be at fault.
    if (
      health.failures > 0 &&
      !exitsOf(state, exit.pool).some((each) => exitState(state, each).health.failures === 0 && isLive(each))
    )
      effects.push({ type: 'look', exit, startedAt: steady, timeoutMs: target.timeout });
  }
}

function pauseBeforeProbe({ state, steady }: Turn, exit: Exit, health: ExitHealth): number {
  if (isDown(exit)) return steady - exit.since < MINUTE ? SECOND : 10 * SECOND;
  if (health.failures === 1 || exitState(state, exit).traffic.series?.left) return 0;
  // A URL that fails once may only have lost a request.
  const isUnsettled = health.failingUrls.some((url) => !state.intent.deadUrls?.includes(url));
  if (isUnsettled && health.sameResults < ENOUGH_SAMPLES) return 0;
  const { secondUrl, interval } = healthOf(state.setup.config, exit.pool);
  if (health.failures > 1)
    return Math.min(LONGEST_DOUBT_PAUSE_MS, SECOND + (steady - (health.failingSince ?? steady)) / 2);
  // When it is HAProxy's URL that has died, these probes are the only checks that tell anything.
  if (exit.unchecked) return interval;
  if (health.balancerDown) return SECOND;
  // A probe during a speed test gives no sample, so the first ones wait for its end.
  if (health.passes < FIRST_PROBES && state.health.speedTest?.exit !== exit.id) return health.passes < 2 ? 0 : SECOND;
  if (!isChecked(state.setup.config, exit)) return interval;
  const routine = secondUrl ? INTERVALS_PER_SECOND_CHECK * interval : Infinity;
  // A sample far from the usual is followed up, so a real change shows within seconds.
  const record = recordOf(state, exit.pool, exit.upstream.id);
  const [last, usual] = [record?.samples.at(-1), statsOf(record).recentMs];
  if (last?.ms == null || usual === undefined || last.at < timeOfDayAt(state, health.probedAt)) return routine;
  const ratio = (last.ms + LATENCY_FLOOR_MS) / (usual + LATENCY_FLOOR_MS);
  return ratio > SURPRISE || last.ms > slowLimit(usual) || ratio < 1 / SURPRISE ? 2 * SECOND : routine;
}
