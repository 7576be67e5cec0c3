import type { Hold } from './intent.ts';

export interface Traffic {
  /** Those that are open now. */
  connections: number;
  opened: number;
  bytesUp: number;
  bytesDown: number;
}

/** What HAProxy saw of one exit, on workers from before a reload too. Counts cover the time since the reading before. */
export interface ExitReading extends Traffic {
  exit: string;
  /** HAProxy's own verdict. */
  down: boolean;
  check?: { ok: boolean; ms: number };
  /** The state that an operator has just set on HAProxy's page. */
  operatorSet?: Hold | 'ready';
}
