import { connect, isIPv4 } from 'node:net';
import type { Plan } from '../config/gateway-plan.ts';
import type { SocketAddress } from '../lib/net/endpoint.ts';
import { RecentMap } from '../lib/recent-map.ts';
import { printable } from '../lib/text.ts';
import { canonicalHost } from '../routing/address.ts';
import { FENCE_LABEL } from '../routing/fence.ts';
import { GUARD_LABEL } from '../routing/guard.ts';
import type { Router, Verdict } from '../routing/router.ts';
import { DIRECT, REJECT, SET_PREFIX } from '../routing/rule.ts';
import { OWN_HOST, withWishes } from '../routing/wishes.ts';
import type { Login } from '../users/login.ts';
import { dialAny, joinDatagrams, joinStreams } from './dialling/direct.ts';
import { hostForExits } from './dialling/local-exits.ts';
import { addressesOf } from './dialling/lookup.ts';
import type { Desk, LastRefusal } from './feedback/desk.ts';
import type { Caller } from './listeners/caller.ts';
import type { Intake } from './listeners/intake.ts';
import { sniff } from './listeners/sniff.ts';
import type { AccessLog } from './metering/access-log.ts';
import type { Accounts } from './metering/accounts.ts';
import { Flow, type Flows } from './metering/flows.ts';
import type { Pools } from './pools/pools.ts';
import { asRefusal, Refusal } from './refusal.ts';
import { isBound } from './sender.ts';
import { closeSoon, ignore, reset } from './streams.ts';

export interface DispatcherParts {
  router(): Router;
  liveness(): Plan['liveness'];
  accounts: Accounts;
  flows: Flows;
  pools: Pools;
  accessLog: AccessLog;
}

/** As the client wrote it. */
export interface Target {
  host: string;
  port: number;
  network: 'tcp' | 'udp';
  /** Present for a plain HTTP request, whose name is known already. */
  plainHttp?: { method?: string; userAgent?: string };
}

/** Tells the client whether it may go ahead. It is called once; a later failure closes the stream. */
export type Reply = (refusal?: Refusal) => void;

interface Routed {
  router: Router;
  verdict: Verdict;
}

/** A core does as much for a first packet, which then carries the header too. */
const FIRST_BYTES_MS = 30;
/** Then the gateway ends a liveness probe itself, so that HAProxy's silence is not taken for its own. */
const RESPONDER_MS = 1000;
const MAX_LAST_REFUSALS = 2000;
const NO_LOGIN: Login = { name: '' };

/** Takes what a client has asked for, on whichever port, to where the rules send it. */
export class Dispatcher {
  readonly #parts: DispatcherParts;
  /** SOCKS cannot say why it refuses, so each login's name can ask afterwards. */
  readonly #lastRefusals = new RecentMap<LastRefusal>(MAX_LAST_REFUSALS);
  #desk?: Promise<Desk>;

  constructor(parts: DispatcherParts) {
    this.#parts = parts;
  }

  async open(caller: Caller, target: Target, intake: Intake, reply: Reply): Promise<void> {
    const { host, responder } = this.#parts.liveness();
    if (target.host === host) return carryProbe(intake, responder, reply);
    let isAccepted = false;
    const accept = (): void => {
      if (!isAccepted) reply();
      isAccepted = true;
    };
    // The next request on a connection that is kept alive may have another.
    const { login = NO_LOGIN, objection } = caller;
    try {
      const flow = this.#admit(caller, target, intake, objection);
      if (flow.host === OWN_HOST) {
        checkOwnRequest(target, login);
        return await this.#serveOwn(flow, login, objection, intake, accept);
      }
      const router = this.#parts.router();
      let verdict = await router.route(flow.request);
      if (verdict.wantsName && !target.plainHttp) {
        accept();
        flow.name = await sniff(intake);
        if (flow.name) verdict = await router.routeSniffed(flow.request, flow.name);
      }
      if (verdict.isTimed) flow.timedRule = verdict.rule;
      verdict = await this.#followed(verdict, flow, login);
      this.#apply(verdict, flow, caller);
      if (verdict.to === DIRECT) await carryDirect(flow, intake, { router, verdict }, accept);
      else await this.#carryThroughPool(flow, login, intake, { router, verdict }, accept);
    } catch (error) {
      const refusal = asRefusal(error);
      if (!intake.stream.destroyed) this.#noteRefusal(login, refusal);
      if (isAccepted || intake.stream.destroyed) intake.stream.destroy(refusal);
      else reply(refusal);
    }
  }

  /** Ends an open connection that a rule has come to reject. */
  end({ client, request, level, host, name, clientPort }: Flow, verdict: Verdict): void {
    // The log gets a line of its own, with the time of the end.
    const ending = Object.assign(new Flow(client, request, level), { host, name });
    const refusal = refuse(ending, ruleIn(verdict));
    this.#parts.accessLog.note(ending, clientPort);
    reset(client, refusal);
  }

  #noteRefusal(login: Login, { message }: Refusal): void {
    if (login === NO_LOGIN) return;
    const latest = { message, at: Date.now() };
    Object.assign(
      this.#lastRefusals.use(login.name, () => latest),
      latest,
    );
  }

  /** A rule's pool may point elsewhere. What a login has asked for never goes direct for want of an exit. */
  async #followed(ruled: Verdict, flow: Flow, login: Login): Promise<Verdict> {
    const { pools } = this.#parts;
    const verdict = withWishes(ruled, login, pools.endOf);
    const mayGiveWay = (login.country ?? login.session) === undefined && verdict.to === ruled.to;
    const pool = mayGiveWay ? pools.get(pools.destinationOf(verdict.to)) : undefined;
    if (pool?.plan.otherwise) await pool.awaitWay(flow);
    const to = mayGiveWay ? pools.destinationOf(verdict.to) : pools.endOf(verdict.to);
    if (to === verdict.to) return verdict;
    return { ...verdict, to, rule: to === REJECT ? `${verdict.rule}, whose pool ${verdict.to} rejects` : verdict.rule };
  }

  #admit(
    caller: Caller,
    { host: written, port, network, plainHttp }: Target,
    { stream }: Intake,
    objection?: Refusal,
  ): Flow {
    const { accounts, flows, accessLog } = this.#parts;
    const host = canonicalHost(written);
    const denial = network === 'udp' ? caller.admitTarget(stream) : caller.admit();
    const refusal = denial ?? (host === OWN_HOST ? undefined : (objection ?? caller.excess));
    if (!host || port === 0) throw refusal ?? new Refusal('malformed', 'the destination is not a host and a port');
    const { client, account, isRemote, login } = caller;
    const request = {
      host,
      port,
      network,
      client,
      user: account?.user.name,
      userAgent: plainHttp?.userAgent,
      isRemote,
    };
    const flow = new Flow(stream, request, accounts.levelOf(account));
    flow.clientPort = caller.clientPort;
    flow.isOneRequest = plainHttp !== undefined;
    const { name = '', country, pool } = login ?? {};
    flow.sender = { user: request.user ?? '', owner: request.user ?? name, country, pool };
    if (refusal) {
      accessLog.note(Object.assign(flow, { to: REJECT, rule: refusal.message }), caller.clientPort);
      throw refusal;
    }
    assertWanted(flow);
    flows.add(flow);
    if (host !== OWN_HOST) account?.limits.add(caller.socket, flow);
    return flow;
  }

  #apply(verdict: Verdict, flow: Flow, { account, clientPort }: Caller): void {
    const { accounts, accessLog } = this.#parts;
    const { to, host } = verdict;
    const rule = ruleIn(verdict);
    flow.to = to;
    flow.rule = rule;
    flow.host = host;
    flow.tally = account && (to === DIRECT ? accounts.direct : account);
    accessLog.note(flow, clientPort);
    if (to === REJECT) throw refuse(flow, rule);
  }

  async #serveOwn(
    flow: Flow,
    login: Login,
    objection: Refusal | undefined,
    intake: Intake,
    accept: () => void,
  ): Promise<void> {
    const { pools, flows } = this.#parts;
    const desk = await (this.#desk ??= import('./feedback/desk.ts').then(({ Desk }) => new Desk(pools, flows)));
    assertWanted(flow);
    accept();
    desk.serve({ flow, login, objection, lastRefusal: () => this.#lastRefusals.get(login.name) }, intake);
  }

  async #carryThroughPool(flow: Flow, login: Login, intake: Intake, routed: Routed, accept: () => void): Promise<void> {
    const { guard } = routed.router;
    const { session, lifetimeMs } = login;
    const pool = this.#parts.pools.get(flow.to!);
    if (!pool) throw new Refusal('poolDown', `the pool ${flow.to} is not running`);
    if (pool.plan.hasDirect && !flow.host.endsWith('.onion')) {
      // The exit gets the address that was judged, so a second answer changes nothing.
      const addresses = await allowedAddresses(flow, routed);
      flow.name ??= flow.host;
      flow.host = addresses.find((address) => isIPv4(address)) ?? addresses[0]!;
    } else if (guard.isControlPort(flow.request.port)) {
      const host = await hostForExits(flow, pool.plan.exits, guard);
      if (!host) throw refuse(flow, GUARD_LABEL);
      flow.name ??= flow.host;
      flow.host = host;
    }
    if (session !== undefined) {
      const { sessions } = this.#parts.pools;
      await sessions.whenRestored();
      assertWanted(flow);
      flow.sender.session = sessions.join(flow, session, lifetimeMs);
    }
    if (isBound(flow.sender)) await pool.awaitOwnExit(flow);
    else if (flow.request.network === 'tcp' && pool.trouble) await pool.awaitExit(flow);
    assertWanted(flow);
    accept();
    if (intake.bytes.length === 0) await intake.more(FIRST_BYTES_MS);
    // The pool may yet give up, when the client has long been told to go ahead.
    if (login !== NO_LOGIN)
      flow.client.on('error', (error) => error instanceof Refusal && this.#noteRefusal(login, error));
    await pool.carry(flow, intake);
  }
}

function checkOwnRequest({ network, port, plainHttp }: Target, login: Login): void {
  if (network === 'udp' || port === 443) throw new Refusal('unsupported', `${OWN_HOST} speaks only plain HTTP`);
  // A browser sends its login only once it has been asked for it, which without users nothing else does.
  if (plainHttp?.method === 'GET' && login === NO_LOGIN) throw new Refusal('login', 'there is no login to show');
}

/** A liveness probe is nobody's connection, so it has no flow to count, log or list. */
function carryProbe(intake: Intake, responder: SocketAddress, reply: Reply): void {
  const { stream } = intake;
  const haproxy = connect({ ...responder, timeout: RESPONDER_MS });
  haproxy.on('error', ignore).on('timeout', () => haproxy.destroy());
  reply();
  haproxy.on('close', () => closeSoon(stream)).write(intake.release());
  stream.on('close', () => haproxy.destroy());
  stream.pipe(haproxy).pipe(stream);
}

/** Those of the destination that this machine may dial. It throws if there is none. */
async function allowedAddresses(flow: Flow, { router, verdict }: Routed): Promise<string[]> {
  const found = await addressesOf(flow.host);
  if (found.length === 0) throw new Refusal('unreachable', `${flow.host} does not resolve`);
  const guarded = found.filter((address) => !router.guard.refuses(address, flow.request));
  if (guarded.length === 0) throw refuse(flow, GUARD_LABEL);
  const addresses = guarded.filter((address) => router.passesFence(address, flow.request, verdict));
  if (addresses.length === 0) throw refuse(flow, FENCE_LABEL);
  return addresses;
}

async function carryDirect(flow: Flow, intake: Intake, routed: Routed, accept: () => void): Promise<void> {
  const { guard } = routed.router;
  const addresses = await allowedAddresses(flow, routed);
  assertWanted(flow);
  const site = flow.request.network === 'tcp' ? await dialAny(flow, addresses) : undefined;
  // The system does not list the address of an interface that has no carrier.
  if (site && guard.isControlPort(flow.request.port) && site.localAddress === site.remoteAddress) {
    site.destroy();
    throw refuse(flow, GUARD_LABEL);
  }
  accept();
  if (site) joinStreams(flow, intake.release(), site);
  else joinDatagrams(flow, intake.release(), addresses);
}

/** A set is somebody else's, so the rule alone would not tell why it matched. */
function ruleIn({ rule, item, entry }: Verdict): string {
  return item?.startsWith(SET_PREFIX) ? printable(`${rule} (${entry}, in ${item})`) : rule;
}

function refuse(flow: Flow, rule: string): Refusal {
  Object.assign(flow, { to: REJECT, rule });
  const why = rule === GUARD_LABEL || rule === FENCE_LABEL ? `it could lead to ${rule}` : `the rule is ${rule}`;
  return new Refusal('forbidden', `${flow.host} is refused on port ${flow.request.port}: ${why}`);
}

/** A client may go while its connection waits. */
function assertWanted({ client }: Flow): void {
  if (client.destroyed) throw new Refusal('unreachable', 'the client has gone');
}
