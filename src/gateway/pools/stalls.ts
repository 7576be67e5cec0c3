import type { ExitPlan } from '../../config/gateway-plan.ts';
import { SECOND } from '../../lib/units.ts';
import type { Connection } from './connection.ts';

const STALL_MS = 3 * SECOND;
/** A connection that has been idle this long is no longer looked at. */
const WATCH_MS = 30 * SECOND;

/** Finds answers that stopped half-way. Only the supervisor can tell whose fault that is. */
export class Stalls {
  readonly #young = new Set<Connection>();

  follow(connection: Connection): void {
    if (connection.framing.isWatched) this.#young.add(connection);
  }

  forget(connection: Connection): void {
    this.#young.delete(connection);
  }

  /** The exit of each connection that has stalled since the last call. */
  take(): ExitPlan[] {
    const stalled: ExitPlan[] = [];
    for (const connection of this.#young) {
      const { framing, heardAt, attempt, flow } = connection;
      if (flow.isHeld) continue;
      const silence = performance.now() - heardAt;
      // An app that does not read holds the answer up itself.
      const isStalled = framing.isInsideFrame && silence > STALL_MS && flow.client.writableLength === 0;
      if (isStalled && attempt.exit) stalled.push(attempt.exit);
      if (isStalled || !framing.isWatched || silence > WATCH_MS) this.#young.delete(connection);
    }
    return stalled;
  }
}
