import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import type { Layout } from '../../cluster/topology/layout.ts';
import { guardOf } from '../../cluster/topology/listeners.ts';
import type { Config } from '../../config/config.ts';
import { addressesOf } from '../../gateway/dialling/lookup.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Immutable } from '../../lib/immutable.ts';
import { ownAddresses } from '../../lib/net/interfaces.ts';
import { canonicalAddress, canonicalHost } from '../../routing/address.ts';
import { Guard } from '../../routing/guard.ts';
import { Matcher, type Circumstances } from '../../routing/matcher.ts';
import { Router } from '../../routing/router.ts';
import type { Route } from '../../routing/routes.ts';
import { rulebookOf } from '../../routing/rulebook.ts';

let last: { routes: Immutable<Route[]>; matcher: Matcher } | undefined;

export interface Question extends Partial<Omit<Circumstances, 'port'>> {
  /** `HOST`, `HOST:PORT` or a URL. */
  destination: string;
}

export interface Answer {
  host: string;
  port: number;
  to: string;
  rule: string;
  /** Where the rule is written. */
  place: string | null;
  item: string | null;
  entry: string | null;
}

/** Where the gateway would send a connection, and which rule and list entry decide that. */
export async function whereTo(
  question: Question,
  { config, routes, layout }: { config: Config; routes: Immutable<Route[]>; layout: Layout },
): Promise<Answer> {
  const { destination, at, network = 'tcp', client = '127.0.0.1', user, userAgent } = question;
  if (!isIP(client)) throw new ExitpoolError('bad_input', 'The client must be an IP address.');
  const { host, port } = readDestination(destination);
  const { rules, timezone, sniff, resolve } = config.routing;
  if (last?.routes !== routes) {
    const { routes: indexed, lists } = rulebookOf(routes);
    last = { routes, matcher: new Matcher(indexed, timezone, (name) => lists.get(name)!, last?.matcher) };
  }
  const guard = new Guard(guardOf(config, layout), ownAddresses);
  const router = new Router({ matcher: last.matcher, guard, sniff, resolve: resolve ? addressesOf : undefined });
  const request = { host, port, network, client: canonicalAddress(client), user, userAgent, at };
  const { to, rule, item = null, entry = null } = await router.route(request);
  return { host, port, to, rule, place: rules.find(({ label }) => label === rule)?.place ?? null, item, entry };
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
