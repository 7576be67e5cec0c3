import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Server } from './server.ts';

/** A rest doubles with each failure in a row. */
const REST_MS = { first: 30 * SECOND, longest: 10 * MINUTE };
/** Resting servers are a last resort. Trying all of a dead list for each connection would flood its vendor. */
const MAX_RESTING_TRIED = 5;

/** Whose turn it is. */
export class Rotation {
  readonly #rests = new Map<Server, { until: number; lengthMs: number }>();
  #next = 0;

  constructor(readonly servers: Server[]) {}

  /** The servers for one connection, in the order to try them. */
  *turns(): Generator<Server, void> {
    const tried = new Set<Server>();
    for (let server; (server = this.#nextAwake(tried)); tried.add(server)) yield server;
    const resting = [...this.#rests].filter(([server]) => !tried.has(server));
    for (const [server] of resting.slice(0, MAX_RESTING_TRIED)) yield server;
  }

  answered(server: Server): void {
    server.answeredAt = performance.now();
    this.#rests.delete(server);
  }

  failed(server: Server): void {
    const now = performance.now();
    const last = this.#rests.get(server);
    const lengthMs = last ? Math.min(2 * last.lengthMs, REST_MS.longest) : REST_MS.first;
    server.answeredAt = undefined;
    // It goes to the end of the last resorts. Connections that fail together count once.
    this.#rests.delete(server);
    this.#rests.set(server, last && last.until > now ? last : { until: now + lengthMs, lengthMs });
  }

  #nextAwake(tried: Set<Server>): Server | undefined {
    const now = performance.now();
    for (let left = this.servers.length; left > 0; left--) {
      const server = this.servers[this.#next++ % this.servers.length]!;
      if (!tried.has(server) && (this.#rests.get(server)?.until ?? 0) <= now) return server;
    }
    return undefined;
  }
}
