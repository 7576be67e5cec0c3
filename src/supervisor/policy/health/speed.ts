import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { total } from '../../../lib/numbers.ts';
import { DAY } from '../../../lib/units.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';

export const speedResultSchema = z.object({
  at: z.number(),
  /** The best of the endpoints. */
  mbps: z.number(),
  latencyMs: z.number().optional(),
  /** Real traffic can stand in for a test. */
  source: z.enum(['test', 'traffic']),
});
export type SpeedResult = z.output<typeof speedResultSchema>;

export const latestSpeedSchema = speedResultSchema.extend({
  endpoints: z.array(z.looseObject({ endpoint: z.string(), bytes: z.number() })),
});

export type SpeedRecord = Immutable<{
  latest: SpeedResult & { endpoints: EndpointResult[] };
  /** The last 24 hours, oldest first. */
  history: SpeedResult[];
}>;

export type Trend = 'rising' | 'falling' | 'steady' | 'unknown';

const MAX_HISTORY = 288;
/** A download of a megabyte cannot tell faster links apart. */
const FASTEST_MEASURABLE_MBPS = 250;

export function withResult(
  record: SpeedRecord | undefined,
  result: SpeedResult,
  endpoints: EndpointResult[] = [],
): SpeedRecord {
  const kept = (record?.history ?? []).filter(({ at }) => at > result.at - DAY).slice(1 - MAX_HISTORY);
  return { latest: { ...result, endpoints }, history: [...kept, result] };
}

/** The speed to plan with. The better of the last two results, so one unlucky test demotes nobody. */
export function workingMbps(record: SpeedRecord | undefined): number | undefined {
  return (
    record && Math.min(FASTEST_MEASURABLE_MBPS, Math.max(record.latest.mbps, record.history.at(-2)?.mbps ?? 0, 0.01))
  );
}

export function transferMs(bytes: number, mbps: number): number {
  return (bytes * 8) / (mbps * 1000);
}

/** The newer half of the values against the older. */
export function trendOf(values: number[]): Trend {
  if (values.length < 4) return 'unknown';
  const half = Math.floor(values.length / 2);
  const ratio = total(values.slice(-half)) / total(values.slice(0, half));
  return ratio > 1.2 ? 'rising' : ratio < 0.8 ? 'falling' : 'steady';
}
