/**
 * This folder moves a running `up` to other code. `up` outlives every restart, so these messages pass between versions:
 * fields may be added, and any other change needs a new FORMAT.
 */
import type { Program } from '../../cluster/runtime/native/restart-ticket.ts';
import type { RunRequest } from '../../config/request.ts';
import type { Takeover } from '../../supervisor/context.ts';

export const FORMAT = 1;
/** The hidden command that `up` runs. */
export const TAKE_OVER = 'take-over';

export interface Succession {
  program: Program;
  /** Those that the cluster listens on now. */
  ports: number[];
}

/** Has a successor get ready, calls `stepDown`, and resolves once it serves. When it rejects, no successor is left. */
export type Replace = (succession: Succession, stepDown: () => Promise<void>) => Promise<Takeover>;

export type Verdict = { takeover: Takeover } | { cause: string };

/** From `up` to a supervisor: two while that takes over, and two while it is replaced. */
export type Order =
  | { type: 'prepare'; format: number; request: RunRequest; ports: number[] }
  | { type: 'serve' }
  | { type: 'stepDown' }
  | { type: 'verdict'; verdict: Verdict };

/** From a supervisor to `up`. */
export type News =
  | { type: 'busy' }
  | { type: 'prepared' }
  | { type: 'serving'; takeover: Takeover }
  | { type: 'failed'; cause: string }
  | { type: 'replace'; succession: Succession }
  | { type: 'steppedDown' };
