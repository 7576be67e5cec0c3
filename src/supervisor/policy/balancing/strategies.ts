import type { PoolSettings } from '../../../config/profile/sections/pools.ts';
import { MB } from '../../../lib/units.ts';
import type { Quality } from '../health/quality.ts';
import { ENOUGH_SAMPLES } from '../health/record.ts';
import { transferMs } from '../health/speed.ts';

export interface Lineup {
  /** Why each exit that does not serve stands by. */
  standby: Map<Quality, string>;
  /** Those that stand by only for being slow, best first. They join when the others are full. */
  overflow: Quality[];
}

/** An exit is far slower when a megabyte takes it this many times as long as the best, and this much longer. */
const FAR_SLOWER = { times: 3, byMs: 250 };
/** A serving exit is judged as this much better than it is, so close calls change nothing. */
const INCUMBENT = { share: 0.8, ms: 5 };

/** Chooses among a pool's live exits. Each stage keeps at least one, so the pool is never left empty. */
export function lineUp(live: Quality[], settings: PoolSettings, placeOf: (upstream: { id: string }) => number): Lineup {
  const standby = new Map<Quality, string>();
  const selected = live.find(({ exit }) => exit.selected)?.exit.upstream;
  if (selected) {
    for (const quality of live) if (!quality.exit.selected) standby.set(quality, `${selected.name} is selected`);
    return { standby, overflow: [] };
  }
  let serving = live;
  const keep = (test: (quality: Quality) => boolean, reason: string): Quality[] => {
    if (!serving.some(test)) return [];
    const dropped = serving.filter((quality) => !test(quality) && !quality.exit.pinned);
    for (const quality of dropped) standby.set(quality, reason);
    serving = serving.filter((quality) => !standby.has(quality));
    return dropped;
  };

  const { objective } = settings;
  keep(({ degraded }) => degraded?.kind !== 'lossy', 'it loses connections');
  if (settings.prefer === 'listed') {
    const first = Math.min(...serving.map(({ exit }) => placeOf(exit.upstream)));
    keep(({ exit }) => placeOf(exit.upstream) === first, 'one that is listed earlier works');
    return { standby, overflow: [] };
  }
  if (objective !== 'alive' && settings.standby)
    keep(({ degraded }) => degraded?.kind !== 'slow', 'it is much slower than it was, and than the others');
  if (objective !== 'alive')
    keep(({ health }) => health !== 'alive', "its round trip or failure rate is over the pool's limit");
  const tier = Math.min(...serving.map(({ exit }) => exit.upstream.tier));
  keep(({ exit }) => exit.upstream.tier === tier, `tier ${tier} serves first`);
  if (objective === 'least_ping' || objective === 'least_load') {
    const chosen = bestBy(
      serving,
      objective === 'least_ping' ? ({ stats }) => stats.recentMs : ({ stats }) => stats.deviationMs,
      settings,
    );
    keep(
      (quality) => chosen.includes(quality),
      objective === 'least_ping' ? 'others have a shorter round trip' : 'others have a steadier round trip',
    );
  }
  if (objective !== 'qualified' || !settings.standby) return { standby, overflow: [] };

  // An exit whose speed is unmeasured is not taken for slow, and does not make others look slow.
  const speeds = serving.flatMap(({ mbps }) => mbps ?? []);
  const timeOf = ({ stats, mbps = Math.max(...speeds) }: Quality): number =>
    (stats.recentMs ?? 0) + (speeds.length > 0 ? transferMs(MB, mbps) : 0);
  const judged = serving.filter(({ stats, mbps }) => stats.successes >= (mbps === undefined ? ENOUGH_SAMPLES : 1));
  const best = Math.min(...judged.map(timeOf));
  const limit = Math.max(best * FAR_SLOWER.times, best + FAR_SLOWER.byMs);
  const slow = keep(
    (quality) => !judged.includes(quality) || timeOf(quality) <= (isServing(quality) ? limit : limit * INCUMBENT.share),
    "it is far slower than the pool's best",
  );
  return { standby, overflow: slow.sort((a, b) => timeOf(a) - timeOf(b)) };
}

/** The best `expected`, plus all within the first baseline that holds that many. */
function bestBy(
  qualities: Quality[],
  measure: (quality: Quality) => number | undefined,
  { expected, baselines }: PoolSettings,
): Quality[] {
  const cost = (quality: Quality): number => {
    const measured = measure(quality) ?? Number.MAX_SAFE_INTEGER;
    return isServing(quality) ? Math.max(measured * INCUMBENT.share - INCUMBENT.ms, measured - 100) : measured;
  };
  const sorted = qualities.toSorted((a, b) => cost(a) - cost(b));
  const isWithin = (quality: Quality, baseline: number): boolean =>
    (measure(quality) ?? Infinity) <= baseline * (isServing(quality) ? 1.1 : 1);
  const within = baselines
    .map((baseline) => sorted.filter((quality) => isWithin(quality, baseline)))
    .find(({ length }) => length >= expected);
  return [...sorted.slice(0, expected), ...(within ?? [])];
}

function isServing({ exit }: Quality): boolean {
  return exit.phase.status === 'running';
}
