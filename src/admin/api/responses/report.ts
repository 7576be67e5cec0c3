import { HOUR, SECOND } from '../../../lib/units.ts';
import type { Trend } from '../../../supervisor/policy/health/speed.ts';
import { settingsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { adviceFor } from '../../diagnostics/reports/advice.ts';
import type { History } from '../../diagnostics/reports/history.ts';
import { predict } from '../../diagnostics/reports/prediction.ts';
import { rowsOf, type Row } from '../../diagnostics/reports/report.ts';
import { rounded, timeOf } from './nodes.ts';

export interface ReportRow {
  name: string;
  /** Of a pool that has one. */
  label?: string;
  uptime_percent: number;
  latency_ms: number | null;
  download_mbps: number | null;
  failovers: number;
  latency_trend: Trend;
  speed_trend: Trend;
  down_bytes: number;
  up_bytes: number;
}

export interface ReportView {
  hours: number;
  /** How much of that time the supervisor was watching. */
  covered_hours: number;
  pools: (ReportRow & { peak_connections: number; prediction: string })[];
  providers: ReportRow[];
  recommendations: string[];
}

export function reportOf(state: Snapshot, history: History, hours: number, now = Date.now()): ReportView {
  const pools = rowsOf(history, state, 'pool', hours, now);
  const providers = rowsOf(history, state, 'provider', hours, now);
  const watchedMs = Math.max(0, ...pools.map(({ seconds }) => seconds)) * SECOND;
  return {
    hours,
    covered_hours: Number(Math.min(hours, watchedMs / HOUR).toFixed(2)),
    pools: pools.map((row) => {
      const settings = state.setup.config.pools[row.name];
      return {
        ...rowView(row),
        label: settings?.label,
        peak_connections: Math.round(row.peakConnections),
        prediction: settings
          ? predict(history, row.name, settings, 24, now).summary
          : 'It is no longer in the profile.',
      };
    }),
    providers: providers.map(rowView),
    recommendations: adviceFor(state, { pools, providers, watchedMs }, now),
  };
}

export function predictionOf(state: Snapshot, history: History, pool: string, hours: number, now = Date.now()): object {
  const { forecasts, summary } = predict(history, pool, settingsOf(state, pool), hours, now);
  return {
    country: pool,
    hours,
    enough_history: forecasts.length === hours,
    message: summary,
    predictions: forecasts.map(({ at, days, connections, peakConnections, mbps, exitsNeeded }) => ({
      at: timeOf(at),
      connections: rounded(connections),
      peak_connections: rounded(peakConnections),
      down_mbps: rounded(mbps),
      exits_needed: exitsNeeded,
      days_of_history: days,
    })),
  };
}

function rowView(row: Row): ReportRow {
  return {
    name: row.name,
    uptime_percent: Number((100 * row.uptime).toFixed(2)),
    latency_ms: rounded(row.latencyMs),
    download_mbps: rounded(row.mbps),
    failovers: row.failovers.length,
    latency_trend: row.latencyTrend,
    speed_trend: row.speedTrend,
    down_bytes: row.down,
    up_bytes: row.up,
  };
}
