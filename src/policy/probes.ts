import { MINUTE, SECOND } from '../base/units.ts';
import type { Exit } from '../topology/intent.ts';
import { healthOf } from '../topology/topology.ts';
import { vitalsOf, type Vitals } from './state.ts';
import type { Turn } from './turn.ts';

/** HAProxy makes the routine checks. The supervisor probes an exit only to settle a question about it. */
export function scheduleProbes({ state, now, effects }: Turn): void {
  for (const exit of state.intent.exits) {
    const vitals = vitalsOf(state, exit);
    if (vitals.probeStartedAt !== undefined || !vitals.process.running) continue;
    if (!vitals.doubted && now - vitals.probedAt < pauseBeforeProbe(exit, vitals, now)) continue;
    const health = healthOf(state.setup.profile, exit.pool);
    vitals.doubted = false;
    vitals.probeStartedAt = now;
    effects.push({ type: 'probe', exit, startedAt: now, target: health, timeoutMs: health.timeout });
  }
}

function pauseBeforeProbe(exit: Exit, vitals: Vitals, now: number): number {
  if (exit.status === 'down') return now - exit.since < MINUTE ? SECOND : 10 * SECOND;
  if (vitals.failures > 0) return 0;
  return vitals.balancerDown ? SECOND : Infinity;
}
