import { getOrInsert } from '../../lib/maps.ts';
import type { Traffic } from '../topology/readings.ts';
import { parseTotals, type ServerStats } from './replies.ts';

export const noTraffic = (): Traffic => ({ connections: 0, opened: 0, bytesUp: 0, bytesDown: 0 });

/** What was last read of one HAProxy worker. */
export class Worker {
  /** By backend, the servers that have carried anything. */
  readonly #servers = new Map<string, Map<string, Traffic>>();
  readonly #totals = new Map<string, string>();
  readonly #isCounted: boolean;

  /** With `isCounted`, what it has carried so far was an earlier supervisor's to count. */
  constructor(isCounted: boolean) {
    this.#isCounted = isCounted;
  }

  /** The backends whose totals differ from those of the reply before. Thousands of servers are too many to read each second. */
  moved(reply: string): string[] {
    const moved = parseTotals(reply).filter(({ backend, totals }) => this.#totals.get(backend) !== totals);
    for (const { backend, totals } of moved) this.#totals.set(backend, totals);
    return moved.map(({ backend }) => backend);
  }

  /** Has every backend count as moved, since some were not read after all. */
  forgetTotals(): void {
    this.#totals.clear();
  }

  /** Adds to each slot's sum what `rows` show since their last reading, and the open connections of all backends. */
  count(rows: ServerStats[], sums: Map<string, Traffic>): void {
    const known = new Set(this.#servers.keys());
    for (const { backend, server, connections, opened, bytesUp, bytesDown } of rows) {
      const servers = getOrInsert(this.#servers, backend, () => new Map<string, Traffic>());
      if (opened === 0 && connections === 0 && !servers.has(server)) continue;
      const now = { connections, opened, bytesUp, bytesDown };
      const before = servers.get(server) ?? (this.#isCounted && !known.has(backend) ? now : noTraffic());
      const sum = getOrInsert(sums, server, noTraffic);
      for (const count of ['opened', 'bytesUp', 'bytesDown'] as const)
        sum[count] += Math.max(0, now[count] - before[count]);
      servers.set(server, now);
    }
    for (const servers of this.#servers.values())
      for (const [server, { connections }] of servers)
        if (connections > 0) getOrInsert(sums, server, noTraffic).connections += connections;
  }
}
