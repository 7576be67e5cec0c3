import { total } from '../../../lib/numbers.ts';
import { LATENCY_FLOOR_MS } from './record.ts';

export interface ScoreInput {
  latencyMs?: number;
  /** The pool's best, since 300 ms is good for one user and poor for another. */
  bestLatencyMs?: number;
  connections?: number;
  /** The count at which the pool would scale up. It costs half of the connections' part. */
  busyAt: number;
  cpuPercent?: number;
  memoryMb?: number;
  failRate: number;
}

export interface Score {
  total: number;
  /** Each from 0 to 100, before its share is applied. */
  parts: Record<keyof typeof SHARES, number>;
}

export type Band = 'excellent' | 'good' | 'fair' | 'poor' | 'critical';

const SHARES = { latency: 0.4, connections: 0.3, cpu: 0.2, memory: 0.1 };
const UNMEASURED = 50;
/** This many times the pool's best latency earns nothing. */
const WORST_RATIO = 4;
const WORST_MEMORY_MB = 1000;
export const CRITICAL_BELOW = 60;
const BANDS = Object.entries({ excellent: 90, good: 80, fair: 70, poor: CRITICAL_BELOW }) as [Band, number][];

export function scoreOf(input: ScoreInput): Score {
  const { latencyMs, bestLatencyMs = latencyMs, connections, busyAt, cpuPercent, memoryMb, failRate } = input;
  const slowness =
    latencyMs === undefined || bestLatencyMs === undefined
      ? undefined
      : Math.log((latencyMs + LATENCY_FLOOR_MS) / (bestLatencyMs + LATENCY_FLOOR_MS));
  const parts = {
    latency: part(slowness, Math.log(WORST_RATIO)),
    connections: part(connections, 2 * busyAt),
    cpu: part(cpuPercent, 100),
    memory: part(memoryMb, WORST_MEMORY_MB),
  };
  const sum = total(Object.entries(SHARES).map(([name, share]) => share * parts[name as keyof typeof SHARES]));
  return { total: sum * (1 - failRate), parts };
}

export function bandOf(score: number): Band {
  return BANDS.find(([, from]) => score >= from)?.[0] ?? 'critical';
}

function part(value: number | undefined, worst: number): number {
  return value === undefined ? UNMEASURED : 100 * Math.min(1, Math.max(0, 1 - value / worst));
}
