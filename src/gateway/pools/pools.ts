import { isDeepStrictEqual } from 'node:util';
import type { Plan } from '../../config/gateway-plan.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { total } from '../../lib/numbers.ts';
import { Rates } from '../feedback/rates.ts';
import { Rests } from '../feedback/rests.ts';
import { Visits } from '../feedback/visits.ts';
import type { Report } from '../messages.ts';
import { Sessions } from '../sessions/sessions.ts';
import { SiteNames } from '../sites/names.ts';
import { Outcomes } from './outcomes.ts';
import { Picks } from './picks.ts';
import { Pool, type PoolParts } from './pool.ts';
import { Servers } from './servers.ts';
import { Stalls } from './stalls.ts';

/** A gateway whose exits never falter loads no HTTP client. */
const lazyProbe: PoolParts['probe'] = async (...request) =>
  (await import('../../upstreams/probing/probe.ts')).probe(...request);

/** The pools, and what they share of HAProxy. */
export class Pools {
  readonly sessions: Sessions;
  readonly rests = new Rests();
  readonly visits = new Visits();
  readonly rates = new Rates();
  readonly picks = new Picks();
  /** Asked before each attempt, for a gateway that nobody tells of a new plan. */
  isPlanCurrent?: () => boolean;
  readonly #parts: PoolParts;
  #plan!: Plan;
  #byName = new Map<string, Pool>();
  names = new SiteNames([]);

  constructor(report: (report: Report) => void, probe = lazyProbe) {
    const outcomes = new Outcomes(report);
    this.sessions = new Sessions(() => report({ type: 'sessions' }));
    const { sessions, rests, visits, rates } = this;
    this.#parts = {
      ...{ sessions, rests, visits, rates },
      homeOf: ({ pool }) => this.get(pool)?.plan,
      report(news) {
        // Answers from before a verdict must not reach the supervisor after it.
        if (news.type === 'silent' || news.type === 'ejected') outcomes.flush();
        report(news);
      },
      servers: new Servers(() => this.#plan),
      picks: this.picks,
      isPlanCurrent: () => this.isPlanCurrent?.() ?? true,
      stalls: new Stalls(),
      outcomes,
      probe,
      tunnelId: () => this.#plan.tunnelId,
      siteOf: (host) => this.names.siteOf(host),
    };
  }

  get all(): Pool[] {
    return [...this.#byName.values()];
  }

  open(picks: Endpoint): Promise<void> {
    return this.picks.open(picks);
  }

  askHaproxy(): Promise<void> {
    return this.#parts.servers.refresh();
  }

  /** Open connections go on, those of a pool that is gone too. */
  follow(plan: Plan): void {
    const before = this.#byName;
    const isRegrouped = before.size > 0 && !isDeepStrictEqual(plan.siteGroups, this.#plan.siteGroups);
    this.#plan = plan;
    this.#byName = new Map();
    this.names = new SiteNames(plan.siteGroups);
    for (const each of plan.pools) {
      const pool = before.get(each.name) ?? new Pool(each, this.#parts);
      pool.plan = each;
      // A group goes by its first domain, which may be another now.
      if (isRegrouped) for (const known of [pool.choice.sites, pool.choice.lessons]) known.rename(this.#parts.siteOf);
      this.#byName.set(each.name, pool);
    }
    const users = new Set(plan.needsLogin ? plan.users.map(({ name }) => name) : ['']);
    this.sessions.keepOnly((user) => users.has(user));
    this.rests.forget(({ user }) => !users.has(user));
  }

  get(name: string): Pool | undefined {
    return this.#byName.get(name);
  }

  /** Where a rule's target sends a connection now: to a pool that runs, `direct` or `reject`. */
  destinationOf(target: string): string {
    const name = this.endOf(target);
    return this.#byName.get(name)?.lastWay ?? name;
  }

  /** The same, by pointers alone: a pool that has nothing alive is not passed over. */
  readonly endOf = (target: string): string => {
    const { pointers = {} } = this.#plan;
    return Object.hasOwn(pointers, target) ? pointers[target]! : target;
  };

  /** By HAProxy's latest word. */
  async wayOf(target: string): Promise<{ to: string; exits: string[] }> {
    await this.#parts.servers.refresh();
    const to = this.destinationOf(target);
    return { to, exits: this.get(to)?.choice.usable.map(({ id }) => id) ?? [] };
  }

  /** An exit also has the sites of the pools that it stands in for. */
  releaseSites(exit: string, idleMs: number): number {
    return total(this.all.map(({ choice }) => choice.release(exit, idleMs)));
  }

  sweep(): void {
    const { picks, servers, stalls, outcomes } = this.#parts;
    for (const each of [picks, this.sessions, this.rests]) each.sweep();
    void servers.refresh();
    for (const exit of stalls.take()) outcomes.ofExit(exit).stalled++;
    for (const pool of this.all) pool.sweep();
    outcomes.flush();
  }
}
