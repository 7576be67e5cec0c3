import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Turn } from './turn.ts';

/** Beyond its time-out, a probe may wait for its core to open a port. */
const PROBE_GRACE_MS = 10 * SECOND;

/** Gives up on measurements that never reported. Each would otherwise hold up all later ones of its kind. */
export function dropOverdue({ state, now }: Turn): void {
  const longestProbe = state.setup.config.health.timeout + PROBE_GRACE_MS;
  for (const vitals of state.vitals.values()) {
    if (now - (vitals.probeStartedAt ?? now) > longestProbe)
      Object.assign(vitals, { probeStartedAt: undefined, doubted: true });
  }
  if (state.scouting && now > state.scouting.dueAt) state.scouting = undefined;
  if (state.speedTesting && now > state.speedTesting.dueAt) state.speedTesting = undefined;
}

/** When work that takes up to `longestMs` is surely lost, with time to start a core or a container. */
export function dueAfter(now: number, longestMs: number): number {
  return now + longestMs + MINUTE;
}
