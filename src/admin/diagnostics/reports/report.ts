import { HOUR } from '../../../lib/units.ts';
import { trendOf, type Trend } from '../../../supervisor/policy/health/speed.ts';
import type { Failover } from '../../../supervisor/policy/placement/state.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { added, hourOf, hoursOf, providerOf, type Group, type History, type Tally } from './history.ts';

export interface Row {
  name: string;
  seconds: number;
  /** From 0 to 1: a pool's time with an exit in service, or a provider's exits' time alive. */
  uptime: number;
  latencyMs?: number;
  mbps?: number;
  latencyTrend: Trend;
  speedTrend: Trend;
  peakConnections: number;
  up: number;
  down: number;
  failovers: Failover[];
}

/** One row for each pool or provider, over the current hour and the `hours` before it. */
export function rowsOf(history: History, state: Snapshot, group: Group, hours: number, now: number): Row[] {
  const first = hourOf(now) - hours;
  const failovers = state.placement.failovers.filter(({ at, outcome }) => at >= first * HOUR && outcome === 'done');
  const ownerOf = ({ pool, from }: Failover): string | undefined => {
    const upstream = state.setup.candidates.get(from.upstream)?.upstream;
    return group === 'pool' ? pool : upstream && providerOf(upstream);
  };
  const latencyOf = (tally: Tally): number[] =>
    tally.latencySeconds > 0 ? [tally.latency / tally.latencySeconds] : [];
  const speedOf = (tally: Tally): number[] => (tally.mbpsSeconds > 0 ? [tally.mbps / tally.mbpsSeconds] : []);
  const rows = [...hoursOf(history, group, first, hourOf(now))].map(([name, tallies]): Row => {
    const all = added(...tallies);
    return {
      name,
      seconds: all.seconds,
      uptime: all.upSeconds / all.seconds,
      latencyMs: latencyOf(all)[0],
      mbps: speedOf(all)[0],
      latencyTrend: trendOf(tallies.flatMap(latencyOf)),
      speedTrend: trendOf(tallies.flatMap(speedOf)),
      peakConnections: all.peak,
      up: all.up,
      down: all.down,
      failovers: failovers.filter((each) => ownerOf(each) === name),
    };
  });
  return rows.sort((a, b) => a.name.localeCompare(b.name));
}
