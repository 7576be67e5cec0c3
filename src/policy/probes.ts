import { MINUTE, SECOND } from '../base/units.ts';
import type { Exit } from '../topology/intent.ts';
import { healthOf } from '../topology/topology.ts';
import { recordOf, vitalsOf, type Vitals } from './state.ts';
import type { Turn } from './turn.ts';
import { LATENCY_FLOOR_MS, statsOf } from '../health/record.ts';

/** One to admit a new exit, and three to measure it. */
const FIRST_PROBES = 4;
const SURPRISE = 2;

/** HAProxy makes the routine checks. The supervisor probes an exit only to settle a question about it. */
export function scheduleProbes(turn: Turn): void {
  const { state, now, effects } = turn;
  for (const exit of state.intent.exits) {
    const vitals = vitalsOf(state, exit);
    if (vitals.probeStartedAt !== undefined || !vitals.process.running) continue;
    // An exit that HAProxy does not know yet could not serve if it passed.
    if (exit.status === 'starting' && vitals.readAt === 0) continue;
    if (!vitals.doubted && now - vitals.probedAt < pauseBeforeProbe(turn, exit, vitals)) continue;
    const health = healthOf(state.setup.profile, exit.pool);
    vitals.doubted = false;
    vitals.probeStartedAt = now;
    effects.push({ type: 'probe', exit, startedAt: now, target: health, timeoutMs: health.timeout });
  }
}

function pauseBeforeProbe({ state, now }: Turn, exit: Exit, vitals: Vitals): number {
  if (exit.status === 'down') return now - exit.since < MINUTE ? SECOND : 10 * SECOND;
  if (vitals.failures > 0) return 0;
  if (vitals.balancerDown) return SECOND;
  if (vitals.passes < FIRST_PROBES) return vitals.passes < 2 ? 0 : SECOND;
  // A sample far from the usual is followed up, so a real change shows within seconds.
  const record = recordOf(state, exit.pool, exit.upstream.id);
  const [last, usual] = [record?.samples.at(-1), statsOf(record).recentMs];
  if (last?.ms == null || usual === undefined || last.at < vitals.probedAt) return Infinity;
  const ratio = (last.ms + LATENCY_FLOOR_MS) / (usual + LATENCY_FLOOR_MS);
  return ratio > SURPRISE || ratio < 1 / SURPRISE ? 2 * SECOND : Infinity;
}
