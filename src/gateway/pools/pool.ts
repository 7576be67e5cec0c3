import { setTimeout as sleep } from 'node:timers/promises';
import { BOUND_PORT, NETWORK_PORT, type ExitPlan, type PoolPlan } from '../../config/gateway-plan.ts';
import { acceptsConnections } from '../../lib/net/endpoint.ts';
import { vlessDial } from '../../lib/net/tunnel.ts';
import { requestHeader } from '../../lib/net/vless.ts';
import { Secret } from '../../lib/secret.ts';
import { SECOND } from '../../lib/units.ts';
import type { probe } from '../../upstreams/probing/probe.ts';
import type { Rates } from '../feedback/rates.ts';
import type { Rests } from '../feedback/rests.ts';
import type { Visits } from '../feedback/visits.ts';
import type { Intake } from '../listeners/intake.ts';
import type { Report } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import { Refusal } from '../refusal.ts';
import { askerOf, isBound, type Asker } from '../sender.ts';
import { Absences } from '../sessions/absences.ts';
import type { Sessions } from '../sessions/sessions.ts';
import { Attempt } from './attempt.ts';
import { Blame } from './blame.ts';
import { Choice } from './choice.ts';
import { Connection, LIMITS, type Carrier } from './connection.ts';
import { ExitProbes } from './exit-probes.ts';
import { asLastRequest } from './last-request.ts';
import type { Outcomes } from './outcomes.ts';
import type { Picks } from './picks.ts';
import { proxyHeader } from './proxy-header.ts';
import { Recalls } from './recalls.ts';
import type { Servers } from './servers.ts';
import { Shortages } from './shortages.ts';
import { SiteProbes } from './site-probes.ts';
import type { Stalls } from './stalls.ts';
import { Watch } from './watch.ts';

export interface PoolParts {
  servers: Servers;
  picks: Picks;
  stalls: Stalls;
  outcomes: Outcomes;
  sessions: Sessions;
  rests: Rests;
  visits: Visits;
  rates: Rates;
  /** The plan of the pool that an exit belongs to, which may be one that stands in. */
  homeOf(exit: Pick<ExitPlan, 'pool'>): PoolPlan | undefined;
  report(this: void, report: Report): void;
  probe: typeof probe;
  isPlanCurrent(): boolean;
  tunnelId(): string;
  siteOf(this: void, host: string): string;
}

/** How long a connection waits for a pool that has nothing alive, counted from when a successor was last starting. */
const HOLD_MS = 5 * SECOND;
/** What cannot be sent twice should not go to a doubtful exit while a new one is about to serve. */
const SUCCESSOR_MS = 3 * SECOND;
const LOOK_EVERY_MS = 100;
/** HAProxy refuses this name. */
const NO_SERVER = 'none';

/** Why a session or a country has no exit now, and whether that is worth waiting out. */
interface Hindrance {
  reason: string;
  mayPass: boolean;
}

/** Carries connections through one pool. HAProxy picks the exit for whatever has none yet. */
export class Pool implements Carrier {
  plan: PoolPlan;
  readonly choice: Choice;
  readonly events: Watch;
  readonly #parts: PoolParts;
  readonly #exitProbes: ExitProbes;
  readonly #absences: Absences;
  readonly #shortages: Shortages;
  #successorSeenAt = -Infinity;
  #troubledSince?: number;
  #held = 0;

  constructor(plan: PoolPlan, parts: PoolParts) {
    const { servers, report } = parts;
    this.plan = plan;
    this.#parts = parts;
    const current = (): PoolPlan => this.plan;
    const exitProbes = (this.#exitProbes = new ExitProbes({
      plan: current,
      // The plan of an earlier release has none.
      healthOf: (exit) => parts.homeOf(exit)?.health ?? [],
      report,
      probe: (exit, target, timeoutMs) =>
        parts.probe(vlessDial(exit.inbound, new Secret(parts.tunnelId())), target, { timeoutMs }),
      setHealth: (exit, health) => servers.setHealth(exit, health),
      changed: () => this.events.sweep(),
      now: () => performance.now(),
      sleep,
    }));
    const absences = (this.#absences = new Absences({
      isListening: ({ inbound }) => acceptsConnections(inbound),
      // One lucky probe must not undo the ejection of a lossy exit.
      recall: (exit, asker): Promise<boolean> =>
        exitProbes.isJustEjected(exit) ? exitProbes.passes(exit) : recalls.recall(exit, asker),
    }));
    const choice = (this.choice = new Choice({ ...parts, plan: current, exitProbes, absences }));
    const blame = new Blame({ ...parts, plan: current, choice, exitProbes });
    const siteProbes = new SiteProbes({ choice, exitProbes, sleep });
    const recalls = new Recalls({ usable: () => choice.usable, exitProbes, siteProbes, sleep });
    this.#shortages = new Shortages(exitProbes, recalls);
    this.events = new Watch({ ...parts, pool: this, choice, exitProbes, siteProbes, blame });
  }

  /** Why no connection is likely to get through, while that is so. */
  get trouble(): string | undefined {
    const { name, exits } = this.plan;
    if (this.choice.usable.length > 0) return undefined;
    return `the pool ${name} has no server that ${exits.length > 0 ? 'answers' : 'it could use'}`;
  }

  hindranceOf(asker: Asker): Hindrance | undefined {
    const { country, session } = asker.sender;
    if (!isBound(asker.sender)) return undefined;
    const seat = session && this.choice.seats.exitOf(asker, session);
    if (seat === 'awaited')
      return { reason: `the exit of the session ${session!.id} is not back in service yet`, mayPass: true };
    if (session?.proposal && typeof seat === 'object')
      return { reason: `the replicas have yet to agree on the exit of the session ${session.id}`, mayPass: true };
    if (seat === 'no udp') return { reason: `the exit of the session ${session!.id} carries no UDP`, mayPass: false };
    const [{ roster }, { needsUdp }] = [this.choice, asker];
    if (seat ? seat !== 'none' : this.choice.hasWay(asker)) return void this.#shortages.end(asker);
    const waited = this.#shortages.note(asker, roster);
    const isStarting = country ? roster.startingIn.has(country) : this.#hasSuccessor;
    const mayHaveOne = roster.countries.has(country) || this.trouble !== undefined;
    const lack = `no live exit${country ? ` in ${country.toUpperCase()}` : ''}${needsUdp ? ' that carries UDP' : ''}`;
    return {
      reason: (!country && this.trouble) || `the pool ${this.plan.name} has ${lack}`,
      mayPass: waited < (isStarting ? LIMITS.totalMs : mayHaveOne ? HOLD_MS : 0),
    };
  }

  /** Whether a connection that has waited for an exit since then should be given up. */
  hasHeldEnough(since: number): boolean {
    const now = performance.now();
    if (this.#hasSuccessor) this.#successorSeenAt = now;
    return now - Math.max(since, this.#successorSeenAt) > HOLD_MS || now - since > LIMITS.totalMs;
  }

  /** `direct` or `reject`, where its fallback leads there and no exit has come up in the time that a connection would wait. */
  get lastWay(): string | undefined {
    if (!this.plan.otherwise || !this.trouble) return (this.#troubledSince = undefined);
    return this.hasHeldEnough((this.#troubledSince ??= performance.now())) ? this.plan.otherwise : undefined;
  }

  /** Holds a flow that would otherwise go direct only because the exits are still starting. */
  async awaitWay({ client }: Flow): Promise<void> {
    while (this.plan.otherwise && this.trouble && !this.lastWay && !client.destroyed) {
      await sleep(LOOK_EVERY_MS);
      if (performance.now() - this.#parts.servers.askedAt > LOOK_EVERY_MS) await this.#parts.servers.refresh();
    }
  }

  /** Holds a flow until there is an exit to try, before its client is told to go ahead, so that a refusal can say why. */
  async awaitExit(flow: Flow): Promise<void> {
    const { servers, outcomes } = this.#parts;
    const [site, since] = [this.#siteOf(flow), performance.now()];
    this.#held++;
    try {
      for (let trouble; (trouble = this.trouble) && !flow.client.destroyed; await sleep(LOOK_EVERY_MS)) {
        const awaitsSuccessor = this.#hasSuccessor && performance.now() - since < SUCCESSOR_MS;
        if (!awaitsSuccessor && this.choice.lastResorts(site).length > 0) return;
        if (this.hasHeldEnough(since)) {
          outcomes.ofPool(this.plan.name).failed++;
          throw new Refusal('poolDown', trouble);
        }
        if (performance.now() - servers.askedAt > LOOK_EVERY_MS) await servers.refresh();
      }
    } finally {
      this.#held--;
    }
  }

  /** The same for a flow that is bound to a session or a country. */
  async awaitOwnExit(flow: Flow): Promise<void> {
    const { servers, outcomes } = this.#parts;
    const [asker, since] = [askerOf(flow, this.#siteOf(flow)), performance.now()];
    const { session } = asker.sender;
    const pause = (): Promise<void> =>
      session?.proposal ? this.#parts.sessions.whenAgreed(session) : sleep(LOOK_EVERY_MS);
    for (let hindrance; (hindrance = this.hindranceOf(asker)) && !flow.client.destroyed; await pause()) {
      if (!hindrance.mayPass || performance.now() - since > LIMITS.totalMs) {
        if (this.trouble) outcomes.ofPool(this.plan.name).failed++;
        throw new Refusal('poolDown', hindrance.reason);
      }
      if (performance.now() - servers.askedAt > LOOK_EVERY_MS) await servers.refresh();
    }
  }

  async carry(flow: Flow, intake: Intake): Promise<void> {
    if (flow.pacing?.mayHold) await flow.pacing.awaitTurn(intake.bytes);
    const site = this.#siteOf(flow);
    const [placements, key = ''] = this.choice.keeperOf(flow, site) ?? [];
    if (placements?.isPlacing(key)) await placements.whenPlaced(key);
    if (!flow.client.destroyed) new Connection(flow, site, intake.release(), this);
  }

  /** Whether HAProxy is just picking the exit that this connection is to share. */
  isPlacing({ flow, site }: Connection): boolean {
    const [placements, key = ''] = this.choice.keeperOf(flow, site) ?? [];
    return placements?.isPlacing(key) ?? false;
  }

  attempt(connection: Connection, sent: Buffer[]): Attempt {
    const { flow, site, attempts } = connection;
    const { network, port } = flow.request;
    const bound = isBound(flow.sender);
    // By an old plan, a slot or the pool's socket may be another's by now.
    const mayDial = this.#parts.isPlanCurrent() && this.#parts.homeOf({ pool: this.plan.name }) !== undefined;
    const next = attempts.length === 0 ? undefined : this.choice.next(connection);
    const way = next ?? (attempts.length === 0 || bound ? this.choice.first(connection) : {});
    if (attempts.length === 0) connection.isTrial = way.isTrial ?? false;
    // Datagrams that the site's exit cannot carry go elsewhere, and leave the site where it is.
    const isDiverted = network === 'udp' && way.exit?.udp === false;
    const [placements, key = ''] = (!isDiverted && this.choice.keeperOf(flow, site)) || [];
    if (way.settles) placements?.arrive(key);
    const ticket = this.#parts.picks.expect((server) => {
      const exit =
        server === undefined ? undefined : (server !== null && this.choice.roster.byServer.get(server)) || null;
      if (exit !== undefined)
        Object.assign(attempt, { exit, hasReachedExit: exit !== null, hasReachedNone: server === null });
      // An exit that was only kept must not be noted again: the site may have been released meanwhile.
      if (way.settles || (way.isKept && exit?.id !== way.exit?.id)) placements?.place(key, exit?.id);
    });
    const holder = flow.request.user ?? flow.request.client;
    const headers = [
      bound || !mayDial
        ? proxyHeader(ticket, site, BOUND_PORT, (mayDial && way.exit?.server) || NO_SERVER, holder)
        : proxyHeader(ticket, site, NETWORK_PORT[network], way.exit?.server, holder),
      requestHeader(this.#parts.tunnelId(), { host: flow.host, port }, network),
    ];
    const mayClose = flow.isOneRequest && (way.exit ? way.exit.isPlainProxy : this.choice.roster.hasOnlyPlainProxies);
    const attempt = new Attempt(
      ((bound && way.exit && this.#parts.homeOf(way.exit)) || this.plan).frontend,
      Buffer.concat([...headers, ...(mayClose ? [asLastRequest(Buffer.concat(sent))] : sent)]),
      connection,
      flow.pacing?.bufferLimit(flow.level.buffer) ?? flow.level.buffer,
    );
    attempt.exit = way.exit;
    return attempt;
  }

  shouldMove(connection: Connection): boolean {
    return this.choice.wouldLeave(connection);
  }

  failureOf(connection: Connection): Refusal {
    const { flow, attempt } = connection;
    const { plan } = this;
    const trouble = this.hindranceOf(connection)?.reason ?? this.trouble;
    if (trouble) return new Refusal('poolDown', trouble);
    if (this.#exitProbes.isSilent)
      return new Refusal('poolDown', `neither ${flow.host} nor the health URL answers through the pool ${plan.name}`);
    if (!attempt.exit) return new Refusal('poolDown', `no exit of the pool ${plan.name} took the connection`);
    return new Refusal('unreachable', `${flow.host} gave no answer through the pool ${plan.name}`);
  }

  /** The exit that a site keeps, or last used. */
  exitOf(site: string): ExitPlan | undefined {
    const id = this.choice.sites.peek(site)?.exit;
    return id === undefined ? undefined : this.choice.roster.byId.get(id);
  }

  sweep(): void {
    this.choice.sweep();
    this.#absences.sweep(this.choice.roster);
    this.#exitProbes.keepOnly(this.choice.roster.byId);
    this.#shortages.sweep(this.choice.roster);
    // The wait counts from when the trouble began, not from the first connection to meet it.
    void this.lastWay;
    const unansweredSites = this.choice.unanswered.count;
    const isStuck = this.#exitProbes.isSilent || this.trouble !== undefined || unansweredSites > 0;
    const waiting = this.#held + (isStuck ? this.events.waitingCount : 0);
    if (waiting > 0 || unansweredSites > 0)
      Object.assign(this.#parts.outcomes.ofPool(this.plan.name), { waiting, unansweredSites });
  }

  get #hasSuccessor(): boolean {
    return this.choice.roster.startingIn.size > 0;
  }

  #siteOf({ name, host }: Flow): string {
    return this.#parts.siteOf(name ?? host);
  }
}
