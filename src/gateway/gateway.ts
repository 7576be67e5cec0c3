/**
 * This folder is the gateway: the process that apps talk to. It checks logins, applies the rules, counts traffic, and
 * sends each connection direct or through HAProxy to an exit, dialling again when that exit leaves it unanswered.
 */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { coalesce } from '../lib/coalesce.ts';
import { messageOf } from '../lib/errors.ts';
import { sha256 } from '../lib/hash.ts';
import { isLoopback } from '../lib/net/endpoint.ts';
import { askLine, serveLines } from '../lib/net/lines.ts';
import { SECOND } from '../lib/units.ts';
import { Curfew } from './curfew.ts';
import { Dispatcher } from './dispatcher.ts';
import { Handover } from './handover/handover.ts';
import { HANDOVER_VERSION, type LinkCall } from './handover/messages.ts';
import { Listeners } from './listeners/listeners.ts';
import { loadPlan, type LoadedPlan } from './load-plan.ts';
import type { Call, Calls } from './messages.ts';
import { AccessLog } from './metering/access-log.ts';
import { Accounts } from './metering/accounts.ts';
import { Flows } from './metering/flows.ts';
import { Pools } from './pools/pools.ts';
import { forgetSites, listSites, moveSite, syncAvoidances, takeFeedbackFor } from './pools/site-calls.ts';
import { Reports } from './reports.ts';
import { listSessions } from './sessions/list.ts';

/** What a retired gateway's open connections must heed as well. */
const FOR_RETIREES_TOO: string[] = ['follow', 'releaseSites', 'clearSites', 'moveSite', 'forgetSites'];

export class Gateway {
  readonly #path: string;
  readonly #reports = new Reports();
  readonly #accessLog = new AccessLog();
  readonly #flows = new Flows();
  readonly #accounts = new Accounts(this.#flows, () => this.#reports.send({ type: 'share' }));
  readonly #pools = new Pools(this.#reports.send);
  readonly #dispatcher = new Dispatcher({
    router: () => this.#current.router,
    liveness: () => this.#current.plan.liveness,
    accounts: this.#accounts,
    flows: this.#flows,
    pools: this.#pools,
    accessLog: this.#accessLog,
  });
  readonly #curfew = new Curfew({
    rules: () => this.#current,
    flows: this.#flows,
    end: (flow, verdict) => this.#dispatcher.end(flow, verdict),
  });
  readonly #listeners = new Listeners(this.#dispatcher, this.#accounts);
  readonly #control = serveLines((line, socket) => this.#answer(line, socket));
  readonly #handover: Handover;
  #current: LoadedPlan;

  constructor(planPath: string) {
    this.#path = planPath;
    this.#current = this.#load();
    this.#distribute();
    this.#handover = new Handover({
      planPath,
      accounts: this.#accounts,
      flows: this.#flows,
      pools: this.#pools,
      listeners: this.#listeners,
      reports: this.#reports,
      control: this.#control,
      plan: () => this.#current.plan,
      reload: () => this.#reload(),
      carryOut: (call) => this.#carryOut(call),
    });
  }

  /** A successor gets its sockets from the gateway that started it. */
  async start({ isSuccessor = false } = {}): Promise<void> {
    await (isSuccessor ? this.#handover.inherit() : this.#open());
    // A plan that was written before anybody could tell us of it is read now.
    await this.#follow();
    setInterval(() => {
      this.#handover.retirees.sweep();
      this.#accounts.sweep();
      if (this.#current.plan.isReplica) for (const { limits } of this.#accounts.all) limits.tick();
      this.#flows.sweep();
      void this.#curfew.sweep();
      this.#pools.sweep();
    }, SECOND);
  }

  async #open(): Promise<void> {
    const { plan } = this.#current;
    await Promise.all([this.#pools.open(plan.picks), this.#reports.open(plan.reports)]);
    await once(this.#control.listen(plan.control), 'listening');
  }

  #reload(): void {
    const before = this.#current;
    this.#current = this.#load(before);
    if (this.#current === before) return;
    this.#distribute();
    this.#listeners.arrange(this.#current.plan.ports);
  }

  #load(before?: LoadedPlan): LoadedPlan {
    return loadPlan(this.#path, (target) => this.#pools.destinationOf(target), before);
  }

  readonly #follow = coalesce(async (): Promise<ReturnType<Calls['follow']>> => {
    try {
      this.#reload();
    } catch (error) {
      return { refusal: messageOf(error), problems: [] };
    }
    return { problems: await this.#listeners.open(this.#current.plan.ports) };
  });

  #distribute(): void {
    for (const part of [this.#accounts, this.#pools, this.#accessLog]) part.follow(this.#current.plan);
    void this.#curfew.sweep();
  }

  async #answer(line: string, socket: Socket): Promise<string | undefined> {
    const call = JSON.parse(line) as Call | LinkCall;
    const [{ plan }, handover] = [this.#current, this.#handover];
    if (sha256(call.tunnelId) !== sha256(plan.tunnelId)) return '';
    if (call.name === 'link') {
      // Under Compose no gateway retires, and other containers can reach this port.
      if (!isLoopback(plan.control.host)) return '';
      if (handover.isGone || call.request.version !== HANDOVER_VERSION) return '';
      return void handover.retirees.link(call.request, socket);
    }
    if (call.name === 'count') await handover.retirees.flush();
    if (handover.isGone) {
      // A caller waits for less time than a successor that hangs is given.
      if (call.name === 'handOver') return JSON.stringify(await handover.progressOf(call.request.order));
      const isGone = await handover.isGone;
      // A reading that nobody gets would lose the direct bytes.
      if (!socket.writable) return '';
      if (isGone) return askLine('the successor', plan.control, line.trim());
    }
    return JSON.stringify(await this.#carryOut(call)) ?? '';
  }

  async #carryOut(call: Call): Promise<ReturnType<Calls[keyof Calls]>> {
    const { name, request } = call;
    const { retirees } = this.#handover;
    if (FOR_RETIREES_TOO.includes(name)) await retirees.call(call);
    switch (name) {
      case 'handOver':
        return this.#handover.ask(request.order);
      case 'follow':
        return request.hash === this.#current.hash ? { problems: this.#listeners.problems } : this.#follow();
      case 'count':
        return this.#accounts.read(request);
      case 'list': {
        const old = (await retirees.call(call)).flatMap(({ connections }) => connections);
        return { connections: [...old, ...this.#flows.list()], retired: old.length };
      }
      case 'drain': {
        this.#listeners.isLeaving = true;
        const old = (await retirees.call({ ...call, name: 'list' })).flatMap(({ connections }) => connections);
        return { open: old.length + this.#flows.list().length, opened: this.#flows.opened };
      }
      case 'close':
        return { closed: this.#flows.close(request.id) || (await retirees.call(call)).some((each) => each.closed) };
      case 'releaseSites':
        return { left: this.#pools.releaseSites(request.exit, request.idleMs) };
      case 'clearSites':
        this.#pools.get(request.pool)?.choice.clear();
        return {};
      case 'way':
        return this.#pools.wayOf(request.pool);
      case 'listSites':
        return listSites(this.#pools, request);
      case 'moveSite':
        return { moves: moveSite(this.#pools, request) };
      case 'takeFeedback':
        return takeFeedbackFor(this.#pools, this.#flows, this.#accounts.needsLogin, request);
      case 'listRates':
        return this.#pools.rates.list(
          { ...request, site: request.site && this.#pools.names.siteOf(request.site) },
          (pool, upstreamId) => this.#pools.get(pool)?.choice.roster.byUpstream.get(upstreamId)?.[0],
        );
      case 'listSessions':
        return listSessions(this.#pools, request);
      case 'takeSessions':
        return this.#pools.sessions.takeUnsaved(request.all);
      case 'restoreSessions':
        this.#pools.sessions.restore(request);
        return {};
      case 'agreeOnSessions':
        this.#pools.sessions.agree(request);
        return {};
      case 'forgetSites':
        return { forgotten: forgetSites(this.#pools, request.host) };
      case 'syncAvoidances':
        return { epoch: this.#accounts.epoch, sites: syncAvoidances(this.#pools, request.restore) };
    }
  }
}
