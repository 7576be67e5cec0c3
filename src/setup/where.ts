import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { ExitpoolError } from '../base/errors.ts';
import { guardFor } from '../cores/entry-guards.ts';
import type { Profile } from '../profile/profile.ts';
import { matchRoute, type Connection } from '../routing/match.ts';
import type { Route } from '../routing/routes.ts';
import { restingRules } from '../routing/time.ts';
import type { Site } from '../topology/layout.ts';

export interface Question extends Partial<Pick<Connection, 'network' | 'client' | 'user' | 'userAgent'>> {
  /** `HOST`, `HOST:PORT` or a URL. */
  destination: string;
  at?: number;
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

/** Where the entry would send a connection, and which rule and list entry decide that. */
export async function whereTo(
  question: Question,
  { profile, routes, site }: { profile: Profile; routes: Route[]; site: Site },
): Promise<Answer> {
  const { destination, at = Date.now(), network = 'tcp', client = '127.0.0.1', user, userAgent } = question;
  if (!isIP(client)) throw new ExitpoolError('bad_input', 'The client must be an IP address.');
  const { host, port } = readDestination(destination);
  const { rules, timezone, resolve } = profile.routing;
  const addresses =
    resolve && !isIP(host) ? (await lookup(host, { all: true }).catch(() => [])).map(({ address }) => address) : [];
  const resting = restingRules(rules, timezone, at);
  const active = [...guardFor(profile, site), ...routes.filter(({ label }) => !resting.includes(label))];
  const {
    to,
    rule,
    item = null,
    entry = null,
  } = matchRoute(active, { host, port, network, client, user, userAgent, addresses })!;
  return { host, port, to, rule, place: rules.find(({ label }) => label === rule)?.place ?? null, item, entry };
}

function readDestination(written: string): { host: string; port: number } {
  const text = written.trim();
  if (isIP(text)) return { host: text, port: 443 };
  // A scheme that URL does not know has no default port, so a written 80 or 443 is kept.
  const url = URL.parse(text.replace(/^([a-z]+:\/\/)?/i, 'any://'));
  const name = url?.hostname.replace(/^\[|\]$/g, '') ?? '';
  const host = isIP(name) ? name : domainToASCII(name).replace(/\.$/, '');
  if (!url || !host || url.port === '0')
    throw new ExitpoolError('bad_input', 'The destination must be HOST or HOST:PORT, such as example.com:443.');
  return { host, port: Number(url.port) || (/^http:\/\//i.test(text) ? 80 : 443) };
}
