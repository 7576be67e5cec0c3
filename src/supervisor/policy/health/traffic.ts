/** Notes what the gateway saw of real connections, and sums it up. */
import type { Exit } from '../../../cluster/topology/intent.ts';
import type { ExitOutcomes, Report } from '../../../gateway/messages.ts';
import type { Immutable } from '../../../lib/immutable.ts';
import { total } from '../../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { exitById, exitState, poolState } from '../state.ts';
import type { Moment } from '../turn.ts';
import { NO_OUTCOMES, type ExitTraffic, type Outcomes } from './state.ts';
import { noteStallHint } from './suspicion.ts';
import { recallPool } from './uplink.ts';

/** The success rate is of this span. */
export const TRAFFIC_SPAN_MS = 5 * MINUTE;
export const POOL_TRAFFIC_SPAN_MS = MINUTE;
const SLICE_MS = 10 * SECOND;
const MAX_LOSSES = 200;
/** Fewer connections than this count as this many, so that one loss is not a rate of 50%. */
const FEWEST = 20;

export function noteOutcomes(moment: Moment, { exits, pools }: Report & { type: 'outcomes' }): void {
  const { state, steady } = moment;
  for (const outcomes of exits) {
    const exit = exitById(state, outcomes.exit);
    if (exit) noteExitOutcomes(moment, exit, outcomes);
  }
  for (const { pool, ...counts } of pools) {
    if (!state.setup.members.has(pool)) continue;
    const own = poolState(state, pool);
    for (const key of ['answered', 'failed', 'siteFailed'] as const) own.totals[key] += counts[key];
    own.traffic = [...own.traffic.filter(({ at }) => steady - at < POOL_TRAFFIC_SPAN_MS), { at: steady, ...counts }];
  }
}

function noteExitOutcomes(moment: Moment, exit: Exit, outcomes: ExitOutcomes): void {
  const { state, steady } = moment;
  const { traffic } = exitState(state, exit);
  const { answered, fastestMs = 0, workedAgoMs, slowerSites } = outcomes;
  traffic.totals = added(traffic.totals, outcomes);
  const slices = traffic.slices.filter(({ at }) => steady - at < TRAFFIC_SPAN_MS);
  const open = steady - (slices.at(-1)?.at ?? 0) < SLICE_MS ? slices.pop() : undefined;
  const losses = [...(open?.losses ?? []), ...outcomes.losses].slice(0, MAX_LOSSES);
  traffic.slices = [...slices, { at: open?.at ?? steady, ...added(open ?? NO_OUTCOMES, outcomes), losses }];
  if (outcomes.stalled > 0) noteStallHint(moment, exit);
  if (workedAgoMs === undefined) return;
  traffic.slowerSites = slowerSites;
  traffic.slowAnswers = fastestMs > slowLimit(exit.timing?.usualMs ?? Infinity) ? traffic.slowAnswers + answered : 0;
  noteCarried(moment, exit, steady - workedAgoMs);
}

function noteCarried({ state, steady }: Moment, exit: Exit, at: number): void {
  const { health } = exitState(state, exit);
  health.carriedAt = Math.max(health.carriedAt, at);
  state.uplink.answeredAt = steady;
  poolState(state, exit.pool).allExits.carrier = exit.id;
  if (at > (health.ejection?.at ?? Infinity)) health.ejection = undefined;
  if (at > (health.unreachable?.at ?? Infinity)) health.unreachable = undefined;
  recallPool(state, exit, 'traffic');
}

function added(one: Outcomes, other: Outcomes): Outcomes {
  return {
    answered: one.answered + other.answered,
    reset: one.reset + other.reset,
    silent: one.silent + other.silent,
    stalled: one.stalled + other.stalled,
    answerMs: one.answerMs + other.answerMs,
  };
}

/** Past this, a round trip is much slower than `usualMs`. */
export function slowLimit(usualMs: number): number {
  return 1.5 * usualMs + 250;
}

export interface TrafficStats extends Outcomes {
  /** The share of attempts that got a whole answer. Absent while there were none. */
  successRate?: number;
  /** Attempts that failed where a later one was answered. Only these count against the exit. */
  losses: ExitOutcomes['losses'];
  lossRate: number;
}

export function trafficOf({ slices }: Immutable<ExitTraffic>, steady: number, spanMs = TRAFFIC_SPAN_MS): TrafficStats {
  const recent = slices.filter(({ at }) => steady - at < spanMs);
  const counts = recent.reduce<Outcomes>(added, NO_OUTCOMES);
  const { answered, reset, silent, stalled } = counts;
  const attempts = total([answered, reset, silent]);
  const losses = recent.flatMap((slice) => slice.losses);
  return {
    ...counts,
    successRate: attempts > 0 ? Math.max(0, answered - stalled) / attempts : undefined,
    losses,
    lossRate: losses.length / Math.max(FEWEST, answered + losses.length),
  };
}
