import type { Candidate } from '../../cluster/setup/setup.ts';
import type { Exit } from '../../cluster/topology/intent.ts';
import type { Seating } from '../../cluster/topology/seating.ts';
import type { HealthTarget } from '../../upstreams/probing/probe.ts';
import type { Snapshot, State } from './state.ts';

/** Something to do now. What should run, and at which weight, is not here: that is the intent. */
export type Effect =
  | {
      type: 'probe';
      exit: Exit;
      startedAt: number;
      target: HealthTarget;
      secondTarget?: HealthTarget;
      timeoutMs: number;
    }
  | { type: 'look'; exit: Exit; startedAt: number; timeoutMs: number }
  /** Asks for a turn, for a wait that is shorter than the usual second between turns. */
  | { type: 'wake'; afterMs: number }
  | { type: 'releaseSites'; exit: Exit; idleMs: number }
  | { type: 'locate'; exit: Exit; url: string; timeoutMs: number }
  | { type: 'resolve'; hosts: string[] }
  | { type: 'clearSites'; pool: string }
  | { type: 'closeConnections'; exit: Exit }
  | { type: 'scout'; id: number; pool: string; candidates: Candidate[]; target: HealthTarget; timeoutMs: number }
  | { type: 'speedTest'; exit: Exit; urls: readonly string[]; maxBytes: number }
  | { type: 'setHealth'; exit: Exit; health: 'up' | 'down' }
  | { type: 'log'; level: 'info' | 'warn'; pool?: string; message: string };

/** The state, and the time on both clocks. */
export interface Moment {
  state: State;
  /** The time of day, which may jump. It is only for what the store keeps, and for dates that people set. */
  now: number;
  /** For every other time, so that no wait sees a sleep or a change of the clock. */
  steady: number;
}

/** One run of `decide`. */
export interface Turn extends Moment {
  effects: Effect[];
  seating?: Seating;
  /** See all-exits/attention.ts. */
  attended?: { among: Exit[]; count: number; exits: Exit[] };
}

export function newTurn(state: State, now: number, effects: Effect[] = []): Turn {
  return { state, now, steady: now - state.intent.clockSkew, effects };
}

export function timeOfDayAt({ intent }: Snapshot, steady: number): number {
  return steady + intent.clockSkew;
}

/** Gives users a decision with its reason. */
export function log(turn: Turn, pool: string | undefined, message: string, level: 'info' | 'warn' = 'info'): void {
  turn.effects.push({ type: 'log', level, pool, message });
}

export function label(exit: Exit): string {
  return `${exit.id} (${exit.upstream.name})`;
}
