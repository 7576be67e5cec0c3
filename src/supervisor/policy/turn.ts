import type { Candidate } from '../../cluster/setup/setup.ts';
import type { Exit } from '../../cluster/topology/intent.ts';
import type { HealthTarget } from '../../upstreams/probing/probe.ts';
import type { State } from './state.ts';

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
  | { type: 'releaseSites'; exit: Exit; idleMs: number }
  | { type: 'locate'; exit: Exit; url: string; timeoutMs: number }
  | { type: 'clearSites'; pool: string }
  | { type: 'closeConnections'; exit: Exit }
  | { type: 'scout'; id: number; pool: string; candidates: Candidate[]; target: HealthTarget; timeoutMs: number }
  | { type: 'speedTest'; exit: Exit; urls: readonly string[]; maxBytes: number }
  | { type: 'setHealth'; exit: Exit; health: 'up' | 'down' }
  | { type: 'tell'; level: 'info' | 'warn'; pool?: string; message: string };

/** One run of `decide`. */
export interface Turn {
  state: State;
  now: number;
  effects: Effect[];
}

/** Gives users a decision with its reason. */
export function tell(turn: Turn, pool: string | undefined, message: string, level: 'info' | 'warn' = 'info'): void {
  turn.effects.push({ type: 'tell', level, pool, message });
}

export function label(exit: Exit): string {
  return `${exit.id} (${exit.upstream.name})`;
}
