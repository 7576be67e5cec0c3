import type { PoolOutcomes } from '../../gateway/messages.ts';
import { total } from '../../lib/numbers.ts';
import { SECOND } from '../../lib/units.ts';
import { POOL_TRAFFIC_SPAN_MS } from '../../supervisor/policy/health/traffic.ts';
import type { Snapshot } from '../../supervisor/policy/state.ts';

/** The gateway tells of held connections every second, and says nothing once there are none. */
const HELD_MS = 1.5 * SECOND;
const FAILING_MS = 5 * SECOND;

export interface RecentTraffic extends Required<Omit<PoolOutcomes, 'pool'>> {
  /** Connections have just failed, and none has been answered since. */
  isFailing: boolean;
}

/** What became of these pools' connections in the last minute. */
export function recentTraffic(state: Snapshot, pools: string[], now: number): RecentTraffic {
  const steady = now - state.intent.clockSkew;
  const byPool = pools.map((pool) =>
    (state.byPool.get(pool)?.traffic ?? []).filter(({ at }) => steady - at < POOL_TRAFFIC_SPAN_MS),
  );
  const sum = (key: 'answered' | 'failed' | 'siteFailed'): number => total(byPool.flat().map((each) => each[key]));
  const latest = (key: 'failed' | 'waiting' | 'unansweredSites', withinMs: number): number[] =>
    byPool.map((reports) => {
      const last = reports.findLast((each) => (each[key] ?? 0) > 0 || each.answered > 0);
      return last && steady - last.at < withinMs ? (last[key] ?? 0) : 0;
    });
  return {
    answered: sum('answered'),
    failed: sum('failed'),
    siteFailed: sum('siteFailed'),
    waiting: total(latest('waiting', HELD_MS)),
    unansweredSites: total(latest('unansweredSites', HELD_MS)),
    isFailing: total(latest('failed', FAILING_MS)) > 0,
  };
}
