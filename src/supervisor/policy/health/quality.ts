import { isDown, isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { exitsOf, recordOf, type HasExits, type Snapshot } from '../state.ts';
import { healthStatusOf, statsOf, type HealthStatus, type WindowStats } from './record.ts';
import { scoreOf, type Score } from './score.ts';
import { workingMbps } from './speed.ts';
import { ExitTraffic } from './state.ts';

/** How good an exit is, by every measure that the policy uses. */
export interface Quality<E = Exit> {
  exit: E;
  stats: WindowStats;
  health: HealthStatus;
  score: Score;
  /** Whether every part of the score rests on a measurement. */
  scoreIsWhole: boolean;
  mbps?: number;
  degraded?: ExitTraffic['degraded'];
}

/** A serving exit loses its qualification only by this margin, so one at the limit does not flap. */
const INCUMBENT_SLACK = 1.15;

export function qualitiesOf<E extends Exit>(state: Snapshot & HasExits<E>, pool: string): Quality<E>[] {
  const settings = state.setup.config.pools[pool];
  const measured = exitsOf<E>(state, pool).map((exit) => ({
    exit,
    stats: statsOf(recordOf(state, pool, exit.upstream.id)),
  }));
  const latencies = measured.flatMap(({ exit, stats }) => (isLive(exit) ? (stats.recentMs ?? []) : []));
  const bestLatencyMs = latencies.length > 0 ? Math.min(...latencies) : undefined;
  return measured.map(({ exit, stats }) => {
    const { maxRtt = Infinity, maxFailRate = 1, scale } = settings ?? {};
    const dead = isDown(exit);
    const slack = exit.phase.status === 'running' ? INCUMBENT_SLACK : 1;
    const { load: { average: load } = {}, traffic } = state.byExit.get(exit.id) ?? {};
    const score = scoreOf({
      latencyMs: stats.recentMs,
      bestLatencyMs,
      ...load,
      busyAt: scale?.upAbove ?? Infinity,
      failRate: dead ? 1 : Math.max(stats.failRate, traffic?.lossRate ?? 0),
    });
    const health = healthStatusOf(stats, dead, { maxRtt: maxRtt * slack, maxFailRate });
    return {
      exit,
      stats,
      health,
      score,
      scoreIsWhole: load?.cpuPercent !== undefined,
      degraded: traffic?.degraded,
      mbps: workingMbps(state.health.speeds.get(exit.upstream.id)),
    };
  });
}
