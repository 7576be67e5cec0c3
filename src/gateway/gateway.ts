/**
 * This folder is the gateway: the process that apps talk to. It checks logins, applies the rules, counts traffic, and
 * sends each connection direct or through HAProxy to an exit, dialling again when that exit leaves it unanswered.
 */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { coalesce } from '../lib/coalesce.ts';
import { messageOf } from '../lib/errors.ts';
import { sha256 } from '../lib/hash.ts';
import { serveLines } from '../lib/net/lines.ts';
import { SECOND } from '../lib/units.ts';
import { Curfew } from './curfew.ts';
import { Dispatcher } from './dispatcher.ts';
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

export class Gateway {
  readonly #path: string;
  readonly #epoch = randomUUID();
  readonly #reports = new Reports();
  readonly #accessLog = new AccessLog();
  readonly #flows = new Flows();
  readonly #accounts = new Accounts(this.#flows);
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
  #current: LoadedPlan;

  constructor(planPath: string) {
    this.#path = planPath;
    this.#current = this.#load();
    this.#distribute();
  }

  async start(): Promise<void> {
    const { plan } = this.#current;
    await Promise.all([this.#pools.open(plan.picks), this.#reports.open(plan.reports)]);
    await once(serveLines((line) => this.#answer(line)).listen(plan.control), 'listening');
    // A plan that was written before anybody could tell us of it is read now.
    await this.#follow();
    setInterval(() => {
      this.#accounts.sweep();
      this.#flows.sweep();
      void this.#curfew.sweep();
      this.#pools.sweep();
    }, SECOND);
  }

  #load(before?: LoadedPlan): LoadedPlan {
    return loadPlan(this.#path, (target) => this.#pools.destinationOf(target), before);
  }

  readonly #follow = coalesce(async (): Promise<ReturnType<Calls['follow']>> => {
    try {
      const before = this.#current;
      this.#current = this.#load(before);
      if (this.#current !== before) this.#distribute();
    } catch (error) {
      return { refusal: messageOf(error), problems: [] };
    }
    return { problems: await this.#listeners.open(this.#current.plan.ports) };
  });

  #distribute(): void {
    for (const part of [this.#accounts, this.#pools, this.#accessLog]) part.follow(this.#current.plan);
    void this.#curfew.sweep();
  }

  async #answer(line: string): Promise<string> {
    const call = JSON.parse(line) as Call;
    if (sha256(call.tunnelId) !== sha256(this.#current.plan.tunnelId)) return '';
    return JSON.stringify(await this.#carryOut(call));
  }

  async #carryOut({ name, request }: Call): Promise<ReturnType<Calls[keyof Calls]>> {
    switch (name) {
      case 'follow':
        return request.hash === this.#current.hash ? { problems: this.#listeners.problems } : this.#follow();
      case 'count':
        return this.#accounts.read(request.stops);
      case 'list':
        return { connections: this.#flows.list() };
      case 'close':
        return { closed: this.#flows.close(request.id) };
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
      case 'forgetSites':
        return { forgotten: forgetSites(this.#pools, request.host) };
      case 'syncAvoidances':
        return { epoch: this.#epoch, sites: syncAvoidances(this.#pools, request.restore) };
    }
  }
}
