import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { mean, median, total } from '../../../lib/numbers.ts';
import { StoredMap } from '../../../lib/stored-map.ts';
import { HOUR, SECOND } from '../../../lib/units.ts';

/** `ms` is a request's round trip on a new connection, or null when it failed. */
const sample = z.object({ at: z.number(), ms: z.number().nullable() });
type Sample = z.output<typeof sample>;

const storedRecord = z.object({
  samples: z.array(sample),
  /** When it was last tried, even if that told us nothing. */
  triedAt: z.number(),
  lastError: z.string().optional(),
  /** When a rotating pool last gave it an exit. */
  usedAt: z.number().optional(),
  /** Its quarantine: it is not tried again before `until`. */
  bench: z.object({ since: z.number(), until: z.number() }).optional(),
  /** How often it was quarantined without a long good run in between. */
  benchings: z.number(),
});
const inMemory = storedRecord.transform(({ bench, benchings, ...rest }) => ({
  ...rest,
  ...(bench && { quarantine: bench }),
  quarantines: benchings,
}));

/** What is known of an upstream. It belongs to the upstream's identity, and outlives exits, reloads and restarts. */
export type HealthRecord = Immutable<z.output<typeof inMemory>>;

export function newRecords(): StoredMap<HealthRecord> {
  return new StoredMap<HealthRecord>('server_health', inMemory, ({ quarantine, quarantines, ...rest }) => ({
    ...rest,
    bench: quarantine,
    benchings: quarantines,
  }));
}

export const WINDOW = 20;
export const NO_RECORD: HealthRecord = { samples: [], triedAt: 0, quarantines: 0 };
const FIRST_QUARANTINE_MS = 15 * SECOND;
const LONGEST_QUARANTINE_MS = 6 * HOUR;

export function withSample(record: HealthRecord, at: number, ms: number | null, error?: string): HealthRecord {
  const samples = [...record.samples.slice(1 - WINDOW), { at, ms: ms === null ? null : Math.round(ms * 10) / 10 }];
  const isForgiven = samples.length === WINDOW && samples.every((sample) => sample.ms !== null);
  return { ...record, samples, triedAt: at, lastError: error, quarantines: isForgiven ? 0 : record.quarantines };
}

/** Each quarantine lasts twice as long as the one before. */
export function quarantined(record: HealthRecord, now: number): HealthRecord {
  const until = now + Math.min(LONGEST_QUARANTINE_MS, FIRST_QUARANTINE_MS * 2 ** record.quarantines);
  return { ...record, quarantine: { since: now, until }, quarantines: record.quarantines + 1 };
}

export function isQuarantined(record: HealthRecord | undefined, now: number): boolean {
  return (record?.quarantine?.until ?? 0) > now;
}

export interface WindowStats {
  successes: number;
  /** These three are absent until a request has succeeded. */
  meanMs?: number;
  deviationMs?: number;
  /** The median of the last few, which follows a real change quickly and one outlier not at all. */
  recentMs?: number;
  failRate: number;
}

export type HealthStatus = 'dead' | 'unknown' | 'alive' | 'qualified';

/** Differences below this are noise, whatever their ratio. */
export const LATENCY_FLOOR_MS = 50;
/** Fewer samples than this are luck. */
export const ENOUGH_SAMPLES = 3;
const RECENT = 5;
/** A young window counts as this long, so that one failure is not a rate of 50%. */
const SHORTEST_WINDOW = 10;

/** Every turn asks for the same figures many times. A window is replaced and never changed, so it can be the key. */
const statsByWindow = new WeakMap<readonly Sample[], WindowStats>();

export function statsOf({ samples }: HealthRecord = NO_RECORD): Readonly<WindowStats> {
  let stats = statsByWindow.get(samples);
  if (!stats) statsByWindow.set(samples, (stats = summarise(samples)));
  return stats;
}

function summarise(samples: readonly Sample[]): WindowStats {
  const times = samples.flatMap(({ ms }) => ms ?? []);
  const counts = {
    successes: times.length,
    failRate: (samples.length - times.length) / Math.max(SHORTEST_WINDOW, samples.length),
  };
  const meanMs = mean(times);
  if (meanMs === undefined) return counts;
  return {
    ...counts,
    meanMs,
    deviationMs: Math.sqrt(total(times.map((ms) => (ms - meanMs) ** 2)) / times.length),
    recentMs: median(times.slice(-RECENT)),
  };
}

export function healthStatusOf(
  stats: WindowStats,
  dead: boolean,
  limits: { maxRtt: number; maxFailRate: number },
): HealthStatus {
  if (dead) return 'dead';
  if (stats.recentMs === undefined) return 'unknown';
  return stats.recentMs <= limits.maxRtt && stats.failRate <= limits.maxFailRate ? 'qualified' : 'alive';
}
