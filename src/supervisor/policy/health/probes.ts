import type { Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/sections/health.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { recordOf, vitalsOf, type Vitals } from '../state.ts';
import type { Turn } from '../turn.ts';
import { LATENCY_FLOOR_MS, statsOf } from './record.ts';

/** One to admit a new exit, and three to measure it. */
const FIRST_PROBES = 4;
const SURPRISE = 2;
/** With the defaults this makes 2,880 of HAProxy's checks a day, and 480 of ours. */
const INTERVALS_PER_SECOND_CHECK = 12;

/** HAProxy makes the routine checks. The supervisor probes an exit to settle a question about it, and now and then for the second URL. */
export function scheduleProbes(turn: Turn): void {
  const { state, now, effects } = turn;
  for (const exit of state.intent.exits) {
    const vitals = vitalsOf(state, exit);
    if (vitals.probeStartedAt !== undefined || !vitals.process.running) continue;
    // An exit that HAProxy does not know yet could not serve if it passed.
    if (exit.status === 'starting' && vitals.readAt === 0) continue;
    if (!vitals.doubted && now - vitals.probedAt < pauseBeforeProbe(turn, exit, vitals)) continue;
    const health = healthOf(state.setup.config, exit.pool);
    vitals.doubted = false;
    vitals.probeStartedAt = now;
    effects.push({
      type: 'probe',
      exit,
      startedAt: now,
      target: health,
      secondTarget: targetsOf(health)[1],
      timeoutMs: health.timeout,
    });
  }
}

function pauseBeforeProbe({ state, now }: Turn, exit: Exit, vitals: Vitals): number {
  if (exit.status === 'down') return now - exit.since < MINUTE ? SECOND : 10 * SECOND;
  if (vitals.failures > 0) return 0;
  const { url, secondUrl, interval } = healthOf(state.setup.config, exit.pool);
  // When it is HAProxy's URL that has died, these probes are the only checks that tell anything.
  if (vitals.balancerDown) return vitals.failingUrls.includes(url) ? interval : SECOND;
  // A probe during a speed test gives no sample, so the first ones wait for its end.
  if (vitals.passes < FIRST_PROBES && state.speedTesting?.exit !== exit.id) return vitals.passes < 2 ? 0 : SECOND;
  const routine = secondUrl ? INTERVALS_PER_SECOND_CHECK * interval : Infinity;
  // A sample far from the usual is followed up, so a real change shows within seconds.
  const record = recordOf(state, exit.pool, exit.upstream.id);
  const [last, usual] = [record?.samples.at(-1), statsOf(record).recentMs];
  if (last?.ms == null || usual === undefined || last.at < vitals.probedAt) return routine;
  const ratio = (last.ms + LATENCY_FLOOR_MS) / (usual + LATENCY_FLOOR_MS);
  return ratio > SURPRISE || ratio < 1 / SURPRISE ? 2 * SECOND : routine;
}
