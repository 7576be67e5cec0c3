import { MINUTE, SECOND } from '../../lib/units.ts';
import { exitsToAttend } from './all-exits/attention.ts';
import { exitState } from './state.ts';
import type { Turn } from './turn.ts';

/** Beyond its time-out, a probe may wait for its core to open a port. */
const PROBE_GRACE_MS = 10 * SECOND;

/** Gives up on measurements that never reported. Each would otherwise hold up all later ones of its kind. */
export function dropOverdue(turn: Turn): void {
  const { state, steady } = turn;
  const longestProbe = state.setup.config.health.timeout + PROBE_GRACE_MS;
  for (const exit of exitsToAttend(turn)) {
    const { health } = exitState(state, exit);
    if (steady - (health.probeStartedAt ?? steady) > longestProbe)
      Object.assign(health, { probeStartedAt: undefined, suspect: true });
  }
  if (steady > (state.discovery.batch?.dueAt ?? Infinity)) state.discovery.batch = undefined;
  if (steady > (state.health.speedTest?.dueAt ?? Infinity)) state.health.speedTest = undefined;
}

/** When work that takes up to `longestMs` is surely lost, with time to start a core or a container. */
export function dueAfter(steady: number, longestMs: number): number {
  return steady + longestMs + MINUTE;
}
