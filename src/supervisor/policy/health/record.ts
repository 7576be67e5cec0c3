/** This folder judges upstreams from what was measured. It holds no clock and does no I/O. */
import { mean, median } from '../../../lib/numbers.ts';
import { HOUR, SECOND } from '../../../lib/units.ts';

export interface Sample {
  at: number;
  /** A request's round trip on a new connection, or null when it failed. */
  ms: number | null;
}

/** What is known of an upstream. It belongs to the upstream's identity, and outlives exits, reloads and restarts. */
export interface HealthRecord {
  samples: readonly Sample[];
  /** When it was last tried, even if that told us nothing. */
  triedAt: number;
  lastError?: string;
  /** When a rotating pool last gave it an exit. */
  usedAt?: number;
  /** A benched upstream is not tried again before `until`. */
  bench?: { since: number; until: number };
  /** How often it was quarantined without a long good run in between. */
  benchings: number;
}

export const WINDOW = 20;
const FIRST_QUARANTINE_MS = 15 * SECOND;
const LONGEST_QUARANTINE_MS = 6 * HOUR;

export function newRecord(): HealthRecord {
  return { samples: [], triedAt: 0, benchings: 0 };
}

export function addSample(record: HealthRecord, at: number, ms: number | null): void {
  record.samples = [...record.samples.slice(1 - WINDOW), { at, ms: ms === null ? null : Math.round(ms * 10) / 10 }];
  record.triedAt = at;
  if (ms === null) return;
  record.lastError = undefined;
  if (record.samples.every((sample) => sample.ms !== null) && record.samples.length === WINDOW) record.benchings = 0;
}

/** Each benching lasts twice as long as the one before. */
export function quarantine(record: HealthRecord, now: number): void {
  record.bench = {
    since: now,
    until: now + Math.min(LONGEST_QUARANTINE_MS, FIRST_QUARANTINE_MS * 2 ** record.benchings),
  };
  record.benchings++;
}

export function isQuarantined(record: HealthRecord | undefined, now: number): boolean {
  return (record?.bench?.until ?? 0) > now;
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
const NO_SAMPLES: Sample[] = [];

export function statsOf(record: HealthRecord | undefined): WindowStats {
  const samples = record?.samples ?? NO_SAMPLES;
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
  if (times.length === 0) return counts;
  const meanMs = mean(times)!;
  return {
    ...counts,
    meanMs,
    deviationMs: Math.sqrt(mean(times.map((ms) => (ms - meanMs) ** 2))!),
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
