import { setTimeout as sleep } from 'node:timers/promises';
import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { vlessDial } from '../../lib/net/tunnel.ts';
import { requestHeader } from '../../lib/net/vless.ts';
import { Secret } from '../../lib/secret.ts';
import { SECOND } from '../../lib/units.ts';
import type { Intake } from '../listeners/intake.ts';
import type { Report } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import { Refusal } from '../refusal.ts';
import { Attempt } from './attempt.ts';
import { Connection, type Carrier } from './connection.ts';
import { ExitProbes } from './exit-probes.ts';
import type { Picks } from './picks.ts';
import { proxyHeader } from './proxy-header.ts';
import type { Servers } from './servers.ts';
import { siteOf, Sites } from './sites.ts';
import type { Stalls } from './stalls.ts';
import { Watch } from './watch.ts';

export interface PoolParts {
  servers: Servers;
  picks: Picks;
  stalls: Stalls;
  report(this: void, report: Report): void;
  tunnelId(): string;
}

/** For this long after an answer to a site probe, the pool counts as working whatever its checks say. */
const SITE_ANSWER_HOLDS_MS = 10 * SECOND;

/** Carries connections through one pool. HAProxy picks the exit for whatever has none yet. */
export class Pool implements Carrier {
  plan: PoolPlan;
  readonly sites = new Sites();
  readonly events: Watch;
  readonly #parts: PoolParts;
  readonly #exitProbes: ExitProbes;
  #siteAnsweredAt = -Infinity;

  constructor(plan: PoolPlan, parts: PoolParts) {
    const { servers, stalls, report } = parts;
    this.plan = plan;
    this.#parts = parts;
    const exitProbes = (this.#exitProbes = new ExitProbes({
      plan: () => this.plan,
      report,
      async probe(exit, target, timeoutMs) {
        const { probe } = await import('../../upstreams/probing/probe.ts');
        return probe(vlessDial(exit.inbound, new Secret(parts.tunnelId())), target, { timeoutMs });
      },
      setHealth: (exit, health) => servers.setHealth(exit, health),
      changed: () => this.events.sweep(),
      now: () => performance.now(),
      sleep,
    }));
    this.events = new Watch({ pool: this, exitProbes, servers, stalls, report });
  }

  /** Why no connection is likely to get through, while that is so. */
  get trouble(): string | undefined {
    const { name, exits } = this.plan;
    if (exits.some((exit) => exit.state !== 'out' && this.#parts.servers.takes(exit))) return undefined;
    if (performance.now() - this.#siteAnsweredAt < SITE_ANSWER_HOLDS_MS) return undefined;
    return `the pool ${name} has no server that ${exits.length > 0 ? 'answers' : 'it could use'}`;
  }

  /** Checks also fail when the health URL is what has died. So a pool in trouble refuses only after a real try. */
  async probeSite(flow: Flow): Promise<void> {
    const { probeSite } = await import('./site-probe.ts');
    if (await probeSite(flow, (probe, intake) => this.carry(probe, intake))) this.#siteAnsweredAt = performance.now();
    else if (this.trouble) throw new Refusal('poolDown', this.trouble);
  }

  async carry(flow: Flow, intake: Intake): Promise<void> {
    const site = siteOf(flow.name ?? flow.host);
    const key = this.#keyOf({ flow, site });
    if (key !== undefined && this.sites.isPlacing(key)) await this.sites.whenPlaced(key);
    if (!flow.client.destroyed) new Connection(flow, site, intake.release(), this);
  }

  /** Whether HAProxy is just picking the exit that this connection is to share. */
  isPlacing(connection: Pick<Connection, 'flow' | 'site'>): boolean {
    const key = this.#keyOf(connection);
    return key !== undefined && this.sites.isPlacing(key);
  }

  attempt(connection: Connection, sent: Buffer[]): Attempt {
    const { flow, site } = connection;
    const { network, port } = flow.request;
    const key = this.#keyOf(connection);
    const kept = key === undefined ? undefined : this.#keptExit(key);
    const named = kept ?? (key === undefined ? this.#otherExit(connection) : undefined);
    // Datagrams that the site's exit cannot carry go elsewhere, and leave the site where it is.
    const placed = network === 'udp' && kept?.udp === false ? undefined : key;
    if (placed !== undefined && !kept) this.sites.arrive(placed);
    const ticket = this.#parts.picks.expect((server) => {
      const exit = server === undefined ? undefined : (this.plan.exits.find((each) => each.server === server) ?? null);
      if (exit !== undefined) attempt.exit = exit;
      // An exit that was only kept must not be noted again: the site may have been released meanwhile.
      if (placed !== undefined && (!kept || exit?.id !== kept.id)) this.sites.place(placed, exit?.id);
    });
    const headers = [
      proxyHeader(ticket, site, network, named?.server),
      requestHeader(this.#parts.tunnelId(), { host: flow.host, port }, network),
    ];
    const attempt = new Attempt(
      this.plan.frontend,
      Buffer.concat([...headers, ...sent]),
      connection,
      flow.level.buffer,
    );
    attempt.exit = named;
    return attempt;
  }

  failureOf({ flow, attempt }: Connection): Refusal {
    const { trouble, plan } = this;
    if (trouble) return new Refusal('poolDown', trouble);
    if (this.#exitProbes.nothingPasses)
      return new Refusal('poolDown', `neither ${flow.host} nor the health URL answers through the pool ${plan.name}`);
    if (!attempt.exit) return new Refusal('poolDown', `no exit of the pool ${plan.name} took the connection`);
    return new Refusal('unreachable', `${flow.host} gave no answer through the pool ${plan.name}`);
  }

  #keyOf({ flow: { request }, site }: Pick<Connection, 'flow' | 'site'>): string | undefined {
    const { affinity } = this.plan;
    return affinity === 'site' ? site : affinity === 'client' ? (request.user ?? request.client) : undefined;
  }

  /** With every exit down, the uplink may be to blame, and a site waits for its own to come back. */
  #keptExit(key: string): ExitPlan | undefined {
    const { servers } = this.#parts;
    const { exits } = this.plan;
    const placement = this.sites.find(key);
    const exit = placement && exits.find(({ id }) => id === placement.exit);
    if (!exit || placement.placedAt > servers.askedAt || servers.takes(exit)) return exit;
    return servers.draining.has(exit.server) || exits.some((other) => servers.takes(other)) ? undefined : exit;
  }

  /** HAProxy leaves a dead exit out by itself, but could give a second try the living one that failed the first. */
  #otherExit({ attempt, attempts }: Connection): ExitPlan | undefined {
    const { servers } = this.#parts;
    const failed = attempts > 1 ? attempt.exit : undefined;
    if (!failed || !servers.takes(failed)) return undefined;
    const others = this.plan.exits.filter(
      (exit) => exit.pool === failed.pool && exit.id !== failed.id && exit.state === 'serving' && servers.takes(exit),
    );
    return others[Math.floor(Math.random() * others.length)];
  }
}
