/**
 * This folder is the gateway: the process that apps talk to. It checks logins, applies the rules, counts traffic, and
 * sends each connection direct or through HAProxy to an exit, dialling again when that exit leaves it unanswered.
 */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { RULES_FOLDER, type Plan } from '../config/gateway-plan.ts';
import { coalesce } from '../lib/coalesce.ts';
import { messageOf } from '../lib/errors.ts';
import { sha256 } from '../lib/hash.ts';
import { ownAddresses } from '../lib/net/interfaces.ts';
import { serveLines } from '../lib/net/lines.ts';
import { SECOND } from '../lib/units.ts';
import { Guard } from '../routing/guard.ts';
import { Matcher } from '../routing/matcher.ts';
import { Router } from '../routing/router.ts';
import type { IndexedRoute } from '../routing/rulebook.ts';
import { addressesOf } from './dialling/lookup.ts';
import { Dispatcher } from './dispatcher.ts';
import type { Call, Calls } from './messages.ts';
import { AccessLog } from './metering/access-log.ts';
import { Accounts } from './metering/accounts.ts';
import { Flows } from './metering/flows.ts';
import { Pools } from './pools/pools.ts';
import { Ports } from './ports/ports.ts';
import { Reports } from './reports.ts';

export class Gateway {
  readonly #path: string;
  readonly #reports = new Reports();
  readonly #accessLog = new AccessLog();
  readonly #flows = new Flows();
  readonly #accounts = new Accounts(this.#flows);
  readonly #pools = new Pools(this.#reports.send);
  readonly #dispatcher = new Dispatcher({
    router: () => this.#current!.router,
    accounts: this.#accounts,
    flows: this.#flows,
    pools: this.#pools,
    accessLog: this.#accessLog,
  });
  readonly #ports = new Ports(this.#dispatcher, this.#accounts);
  #current?: { hash: string; plan: Plan; matcher: Matcher; router: Router };

  constructor(planPath: string) {
    this.#path = planPath;
  }

  async start(): Promise<void> {
    const { plan } = this.#load();
    await Promise.all([this.#pools.open(plan.picks), this.#reports.open(plan.reports)]);
    await once(serveLines((line) => this.#answer(line)).listen(plan.control), 'listening');
    // A plan that was written before anybody could tell us of it is read now.
    await this.#follow();
    setInterval(() => {
      this.#accounts.sweep();
      this.#flows.sweep();
      this.#pools.sweep();
    }, SECOND);
  }

  readonly #follow = coalesce(async (): Promise<ReturnType<Calls['follow']>> => {
    try {
      this.#load();
    } catch (error) {
      return { refusal: messageOf(error), problems: [] };
    }
    return { problems: await this.#ports.open(this.#current!.plan.ports) };
  });

  /** Swaps the plan whole, or throws and changes nothing. */
  #load(): { plan: Plan } {
    const text = readFileSync(this.#path, 'utf8');
    const [hash, before] = [sha256(text), this.#current];
    if (before?.hash === hash) return before;
    const plan = JSON.parse(text) as Plan;
    const { routes, timeZone, sniff, resolve, guard } = plan.routing;
    const read = (name: string): string =>
      readFileSync(join(dirname(this.#path), RULES_FOLDER, `${name}.json`), 'utf8');
    const matcher =
      before?.plan.routing.routes === routes && before.plan.routing.timeZone === timeZone
        ? before.matcher
        : new Matcher(JSON.parse(read(routes)) as IndexedRoute[], timeZone, read, before?.matcher);
    const router = new Router({
      matcher,
      sniff,
      guard: new Guard(guard, ownAddresses),
      resolve: resolve ? addressesOf : undefined,
    });
    this.#current = { hash, plan, matcher, router };
    for (const part of [this.#accounts, this.#pools, this.#accessLog]) part.follow(plan);
    return this.#current;
  }

  async #answer(line: string): Promise<string> {
    const call = JSON.parse(line) as Call;
    if (sha256(call.tunnelId) !== sha256(this.#current!.plan.tunnelId)) return '';
    return JSON.stringify(await this.#carryOut(call));
  }

  async #carryOut({ name, request }: Call): Promise<ReturnType<Calls[keyof Calls]>> {
    switch (name) {
      case 'follow':
        return request.hash === this.#current!.hash ? { problems: this.#ports.problems } : this.#follow();
      case 'count':
        return this.#accounts.read(request.stops);
      case 'list':
        return { connections: this.#flows.list() };
      case 'close':
        return { closed: this.#flows.close(request.id) };
      case 'releaseSites':
        return { left: this.#pools.releaseSites(request.exit, request.idleMs) };
      case 'clearSites':
        this.#pools.get(request.pool)?.sites.clear();
        return {};
    }
  }
}
