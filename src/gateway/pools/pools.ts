import type { Plan } from '../../config/gateway-plan.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Report } from '../messages.ts';
import { Picks } from './picks.ts';
import { Pool, type PoolParts } from './pool.ts';
import { Servers } from './servers.ts';
import { Stalls } from './stalls.ts';

/** The pools, and what they share of HAProxy. */
export class Pools {
  readonly #parts: PoolParts;
  #plan!: Plan;
  #byName = new Map<string, Pool>();

  constructor(report: (report: Report) => void) {
    const servers = new Servers(() => this.#plan);
    this.#parts = { report, servers, picks: new Picks(), stalls: new Stalls(), tunnelId: () => this.#plan.tunnelId };
  }

  open(picks: Endpoint): Promise<void> {
    return this.#parts.picks.open(picks);
  }

  /** Open connections go on, those of a pool that is gone too. */
  follow(plan: Plan): void {
    const before = this.#byName;
    this.#plan = plan;
    this.#byName = new Map();
    for (const each of plan.pools) {
      const pool = before.get(each.name) ?? new Pool(each, this.#parts);
      pool.plan = each;
      this.#byName.set(each.name, pool);
    }
  }

  get(name: string): Pool | undefined {
    return this.#byName.get(name);
  }

  /** An exit also has the sites of the pools that it stands in for. */
  releaseSites(exit: string, idleMs: number): number {
    return [...this.#byName.values()].reduce((left, { sites }) => left + sites.release(exit, idleMs), 0);
  }

  sweep(): void {
    const { picks, servers, stalls, report } = this.#parts;
    picks.sweep();
    void servers.refresh();
    for (const { sites, plan } of this.#byName.values()) sites.sweep(plan.keepMs);
    for (const exit of stalls.take()) report({ type: 'stalled', exit });
  }
}
