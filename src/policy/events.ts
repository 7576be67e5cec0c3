import type { ProbeResult } from '../net/probe.ts';
import type { ExitReading } from '../topology/readings.ts';
import type { Setup, Vitals } from './state.ts';

export type ScoutResult = { ok: true; latencyMs: number; address?: string } | { ok: false; error: string };

/** Everything that the supervisor can learn. */
export type Event =
  | { type: 'setup'; setup: Setup }
  | { type: 'processes'; byExit: Record<string, Vitals['process']> }
  | { type: 'readings'; readings: ExitReading[] }
  | { type: 'probed'; exit: string; startedAt: number; result: ProbeResult }
  | { type: 'scouted'; pool: string; upstream: string; result: ScoutResult }
  | { type: 'scoutEnded'; id: number };
