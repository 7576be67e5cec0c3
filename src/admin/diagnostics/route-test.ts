import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { guardOf } from '../../cluster/topology/listeners.ts';
import type { Pool } from '../../cluster/topology/topology.ts';
import type { Config } from '../../config/config.ts';
import { endOf, pathFrom, type Pointers } from '../../config/pointers.ts';
import { addressesOf } from '../../gateway/dialling/lookup.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Immutable } from '../../lib/immutable.ts';
import { ownAddresses } from '../../lib/net/interfaces.ts';
import { canonicalAddress, canonicalHost } from '../../routing/address.ts';
import { FENCE_LABEL } from '../../routing/fence.ts';
import { Guard } from '../../routing/guard.ts';
import { Matcher, type Circumstances } from '../../routing/matcher.ts';
import { Router } from '../../routing/router.ts';
import type { Route } from '../../routing/routes.ts';
import { DIRECT, isWayOut, REJECT } from '../../routing/rule.ts';
import { rulebookOf } from '../../routing/rulebook.ts';
import { OWN_HOST, withWishes } from '../../routing/wishes.ts';
import type { Denial } from '../../users/denial.ts';
import { objectionTo, onlyPoolOf, poolNamesOf, readLogin, readOpenLogin, type Login } from '../../users/login.ts';
import { receptionOf, THIS_CLIENT, type Gate } from './admission-test.ts';

let last: { routes: Immutable<Route[]>; matcher: Matcher } | undefined;

export interface Question extends Partial<Omit<Circumstances, 'port'>> {
  /** `HOST`, `HOST:PORT` or a URL. */
  destination: string;
}

export interface Answer {
  host: string;
  port: number;
  to: string;
  /** Where that pool leads, step by step, if it points. */
  leads_to?: string[];
  rule: string;
  /** Where the rule is written. */
  place: string | null;
  item: string | null;
  entry: string | null;
  /** Why the client is not let in at all. Then `rule` says it in words. */
  denied: Denial['cause'] | 'bad_login' | null;
  /** What the login asks for. */
  country?: string;
  session?: string;
  warnings: string[];
}

/** Where the gateway would send a connection, and which rule and list entry decide that. */
export async function whereTo(
  question: Question,
  gate: Gate & { routes: Immutable<Route[]>; pointers?: Pointers; pools?: Pick<Pool, 'name' | 'hasDirect'>[] },
): Promise<Answer> {
  const { config, layout, routes, pointers = {} } = gate;
  const { destination, at, network = 'tcp' } = question;
  if (question.client !== undefined && !isIP(question.client))
    throw new ExitpoolError('bad_input', 'The client must be an IP address.');
  const client = question.client && canonicalAddress(question.client);
  const { host, port } = readDestination(destination);
  const login = question.user ? loginOf(question.user, config) : undefined;
  const { user, isRemote, warnings, ...reception } = receptionOf({ client, user: login?.name, at }, gate);
  const denial =
    reception.denial ?? (login && objectionTo(login, onlyPoolOf(user), poolNamesOf(Object.keys(config.pools))));
  const blank = { place: null, item: null, entry: null, denied: null, warnings };
  if (denial) return { host, port, to: REJECT, rule: denial.message, ...blank, denied: denial.cause };
  if (host === OWN_HOST) return { host, port, to: 'gateway', rule: 'the gateway answers this name itself', ...blank };
  const isTunnel = network === 'udp' || /^\s*(https|wss):/i.test(destination);
  if (isTunnel && question.userAgent) warnings.push('The User-Agent is left out: rules see it only in plain HTTP.');
  const userAgent = isTunnel ? undefined : question.userAgent;
  const { rules, timezone, sniff, resolve } = config.routing;
  if (last?.routes !== routes) {
    const { routes: indexed, lists } = rulebookOf(routes);
    last = { routes, matcher: new Matcher(indexed, timezone, (name) => lists.get(name)!, last?.matcher) };
  }
  const guard = new Guard(guardOf(config, layout), ownAddresses);
  const destinationOf = (target: string): string => endOf(pointers, target);
  const router = new Router({ matcher: last.matcher, guard, sniff, resolve, lookUp: addressesOf, destinationOf });
  const request = { host, port, network, client: client ?? THIS_CLIENT, user: user?.name, userAgent, at, isRemote };
  const verdict = withWishes(await router.route(request), login ?? {}, destinationOf);
  const { to, rule, item = null, entry = null } = verdict;
  const end = destinationOf(to);
  if (guard.hasFence && (end === DIRECT || gate.pools?.some(({ name, hasDirect }) => name === end && hasDirect))) {
    const passes = (await addressesOf(host)).map((each) => router.passesFence(each, request, { ...verdict, to: end }));
    if (passes.length > 0 && !passes.includes(true)) return { host, port, to: REJECT, rule: FENCE_LABEL, ...blank };
  }
  const place = rules.find(({ label }) => label === rule)?.place ?? null;
  const path = pathFrom(pointers, to);
  const asked = isWayOut(path.at(-1) ?? to) ? {} : { country: login?.country, session: login?.session };
  return { host, port, to, rule, ...blank, place, item, entry, ...asked, ...(path.length > 0 && { leads_to: path }) };
}

export function loginOf(text: string, { users, pools, needsLogin }: Config): Login {
  const names = poolNamesOf(Object.keys(pools));
  if (!needsLogin) return readOpenLogin(text, names);
  return readLogin(text, (name) => users.some((user) => user.name === name), names) ?? { name: text };
}

function readDestination(written: string): { host: string; port: number } {
  const text = written.trim();
  if (isIP(text)) return { host: canonicalAddress(text), port: 443 };
  // A scheme that URL does not know has no default port, so a written 80 or 443 is kept.
  const url = URL.parse(text.replace(/^([a-z]+:\/\/)?/i, 'any://'));
  const host = url && canonicalHost(domainToASCII(url.hostname));
  if (!url || !host || url.port === '0')
    throw new ExitpoolError('bad_input', 'The destination must be HOST or HOST:PORT, such as example.com:443.');
  return { host, port: Number(url.port) || (/^http:\/\//i.test(text) ? 80 : 443) };
}
