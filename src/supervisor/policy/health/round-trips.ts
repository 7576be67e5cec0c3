import type { Exit } from '../../../cluster/topology/intent.ts';
import type { Timing } from '../../../config/gateway-plan.ts';
import { exitById, ordinaryExits, recordOf } from '../state.ts';
import type { Turn } from '../turn.ts';
import { LATENCY_FLOOR_MS, statsOf } from './record.ts';

const TOLERANCE = { up: 1.4, down: 0.5 };
/** A speed test fills the link and its queues, and the gateway must not take that delay for a death. */
const UNDER_TEST = { afterMs: 200, extraMs: 1000 };

/** Tells the gateway each exit's usual round trip. */
export function setTimings(turn: Turn): void {
  const { state } = turn;
  const tested = exitById(state, state.health.speedTest?.exit);
  for (const exit of ordinaryExits(state).concat(tested ?? [])) setTiming(turn, exit);
}

export function setTiming({ state, steady }: Turn, exit: Exit): void {
  const test = state.health.speedTest;
  const { recentMs, deviationMs = 0 } = statsOf(recordOf(state, exit.pool, exit.upstream.id));
  if (recentMs === undefined) return;
  const underTest = test?.exit === exit.id && steady - test.since >= UNDER_TEST.afterMs;
  const timing = {
    usualMs: Math.round(recentMs) + (underTest ? UNDER_TEST.extraMs : 0),
    deviationMs: Math.round(deviationMs),
  };
  if (!exit.timing || isOff(exit.timing, timing)) exit.timing = timing;
}

/** Too short a wait costs more than too long a one, so a timing rises readily and falls only by much. */
function isOff(told: Timing, measured: Timing): boolean {
  const span = ({ usualMs, deviationMs }: Timing): number =>
    usualMs + 2 * Math.min(deviationMs, usualMs / 2) + LATENCY_FLOOR_MS;
  const ratio = span(measured) / span(told);
  return ratio > TOLERANCE.up || ratio < TOLERANCE.down;
}
