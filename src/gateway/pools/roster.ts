import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { addTo, getOrInsert } from '../../lib/maps.ts';
import type { Servers } from './servers.ts';

/** Exits that a connection may be given. */
export interface Lineup {
  all: ExitPlan[];
  ids: ReadonlySet<string>;
  /** Those that serve. */
  serving: ExitPlan[];
  /** One of those for each address. */
  ring: ExitPlan[];
}

/** What sites know an exit by. Two upstreams that come out at one address are one. */
export function addressOf({ egress, upstreamId }: Pick<ExitPlan, 'egress' | 'upstreamId'>): string {
  return egress ?? upstreamId;
}

/** By the supervisor's word. HAProxy or the gateway may have taken it out since. */
export function isInService({ state }: ExitPlan): boolean {
  return state === 'serving' || state === 'reserve';
}

/** One pool's exits, indexed, so that no connection has to look through them. It is made anew at each change. */
export class Roster {
  readonly plan: PoolPlan;
  /** Of what HAProxy had said. */
  readonly revision: number;
  readonly byId = new Map<string, ExitPlan>();
  readonly byServer = new Map<string, ExitPlan>();
  readonly byUpstream = new Map<string, ExitPlan[]>();
  readonly byEgress = new Map<string, ExitPlan[]>();
  /** Those of all its exits, in whatever state. */
  readonly countries = new Set<string | undefined>();
  /** Those of its exits that are starting. */
  readonly startingIn = new Set<string | undefined>();
  /** The usable exits that HAProxy would choose among: the pool's own, or else those of the first that stands in. A selected one is alone. */
  readonly usable: Lineup;
  /** Whether HAProxy has any of those to pick. */
  readonly hasWeight: boolean;
  readonly hasOnlyPlainProxies: boolean;
  readonly #alive: ExitPlan[];
  readonly #aliveIds: Set<string>;
  readonly #narrowed = new Map<string, Lineup>();

  constructor(plan: PoolPlan, servers: Servers) {
    this.plan = plan;
    this.revision = servers.revision;
    for (const exit of plan.exits) {
      this.byId.set(exit.id, exit);
      this.byServer.set(exit.server, exit);
      addTo(this.byUpstream, exit.upstreamId, exit);
      if (exit.egress) addTo(this.byEgress, exit.egress, exit);
      this.countries.add(exit.country);
      if (exit.state === 'starting') this.startingIn.add(exit.country);
    }
    this.#alive = plan.exits.filter((exit) => isInService(exit) && servers.takes(exit));
    this.#aliveIds = new Set(this.#alive.map(({ id }) => id));
    this.usable = lineupOf(this.#alive);
    this.hasWeight = this.usable.all.some((exit) => servers.of(exit).weight > 0);
    this.hasOnlyPlainProxies = plan.exits.every(({ isPlainProxy }) => isPlainProxy);
  }

  isAlive({ id }: ExitPlan): boolean {
    return this.#aliveIds.has(id);
  }

  /** It is alive, and of the pool that carries the connections now. */
  isInUse(exit: ExitPlan): boolean {
    return this.isAlive(exit) && exit.pool === this.#alive[0]?.pool;
  }

  /** A country narrows a pool and never widens it, so other pools stand in only while it has no usable exit at all. */
  within(country: string | undefined, needsUdp: boolean): Lineup {
    if (country === undefined && !needsUdp) return this.usable;
    const { name } = this.plan;
    const fits = (exit: ExitPlan): boolean =>
      (country === undefined || exit.country === country) &&
      (exit.udp || !needsUdp) &&
      (exit.pool === name || this.#alive[0]?.pool !== name);
    return getOrInsert(this.#narrowed, `${country} ${needsUdp}`, () => lineupOf(this.#alive.filter(fits)));
  }
}

function lineupOf(alive: ExitPlan[]): Lineup {
  const first = alive.filter(({ pool }) => pool === alive[0]?.pool);
  const selected = first.find(({ selected }) => selected);
  const all = selected ? [selected] : first;
  const serving = all.filter(({ state }) => state === 'serving');
  const ring = [...new Map(serving.map((exit) => [addressOf(exit), exit])).values()];
  return { all, ids: new Set(all.map(({ id }) => id)), serving, ring };
}
