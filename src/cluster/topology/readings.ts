import type { Hold } from './intent.ts';

/** What HAProxy saw of one exit. Counts cover the time since the reading before. */
export interface ExitReading {
  exit: string;
  /** HAProxy's own verdict. */
  down: boolean;
  check?: { ok: boolean; ms: number };
  /** Open now, on workers from before a reload too. */
  connections: number;
  opened: number;
  bytesUp: number;
  bytesDown: number;
  /** The state that an operator has just set on HAProxy's page. */
  operatorSet?: Hold | 'ready';
}
