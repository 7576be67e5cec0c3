/** Proxy providers become subscriptions. */
import { protocolOfScheme } from '../../upstreams/protocols/link.ts';
import { PROTOCOLS } from '../../upstreams/protocols/protocols.ts';
import type { Protocol } from '../../upstreams/upstream.ts';
import { quoted, type Part } from './clash-file.ts';
import { both, filtersOf, fits, patternsOf, type NameClause } from './filter.ts';
import { healthOf, type Health } from './health.ts';
import { locationOf, type Location } from './location.ts';
import { payloadOf, type Outlet, type Server } from './servers.ts';
import { CLASH_AGENT } from './source.ts';

export interface WrittenMatch {
  subscription?: string[];
  upstream?: string[];
  name?: string[];
  protocol?: string[];
}

export interface Subscription extends Location {
  name: string;
  via?: string;
  match?: WrittenMatch[];
  prefix?: string;
  suffix?: string;
}

/** One with neither a subscription nor servers could not be carried over. */
export interface Provider {
  subscription?: Subscription;
  servers?: Server[];
  health?: Health;
}

/** By name, in the order in which `include-all` takes them. */
export function providersOf(top: Part, proxies: Map<string, Server | Outlet>): Map<string, Provider> {
  const parts = top.named('proxy-providers', "a provider's ").sort(([a], [b]) => inGoOrder(a, b));
  return new Map(parts.map(([name, part]) => [name, providerOf(name, part, proxies)]));
}

export const inGoOrder = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));

function providerOf(name: string, part: Part, proxies: Map<string, Server | Outlet>): Provider {
  const lost = (reason: string): Provider =>
    part.file.note(part.line, `the provider ${quoted(name)} is left out: ${reason}`) ?? {};
  const type = part.text('type')?.toLowerCase();
  const location = type === 'inline' ? undefined : locationOf(part, type);
  if (typeof location === 'string') return lost(location);

  const { taken, kept } = filtersOf(part);
  const filter = both(taken, kept);
  const excluded = excludedProtocolsOf(part);
  const check = part.part('health-check');
  const override = part.part('override');
  // Spaces at their ends count.
  const [prefix, suffix] = ['additional-prefix', 'additional-suffix'].map((key) =>
    override.text(key) === undefined ? undefined : String(override.take(key)),
  );
  const [ownFront, overridingFront] = [part.text('dialer-proxy'), override.text('dialer-proxy')];
  const frontName = overridingFront ?? ownFront;
  const provider: Provider = { health: healthOf(check) };
  if (location) {
    const front = frontName === undefined || frontName === 'DIRECT' ? undefined : (proxies.get(frontName) ?? null);
    // Dialled by themselves, its servers would see this machine's address.
    if (front === null || (front && front.kind !== 'server' && front.kind !== 'direct'))
      return lost(`its dialer-proxy is not one usable server. Add it as a subscription, with via and a server's name`);
    const match = filter.map((clause) => matchOf(clause, excluded));
    const takesAll = match.some((each) => !each.name && !each.protocol);
    const via = front?.kind === 'server' ? front.upstream : undefined;
    if (location.url) location.headers = { 'user-agent': CLASH_AGENT, ...location.headers };
    provider.subscription = { name, ...location, via, match: takesAll ? undefined : match, prefix, suffix };
    override.take('udp');
    override.noteUnread();
  } else {
    const settings = { payload: part.take('payload'), override: override.settings, 'dialer-proxy': frontName };
    const all = payloadOf(part.file.top, settings).filter(({ protocol }) => !excluded.includes(protocol));
    const servers = new Set(filter.flatMap((clause) => all.filter((server) => fits(clause, server.name))));
    provider.servers = [...servers].map((server) => ({
      ...server,
      name: (prefix ?? '') + server.name + (suffix ?? ''),
    }));
    if (override.take('proxy-name')) override.note('proxy-name', 'is left out');
  }
  if (check.unread().some((key) => key !== 'enable'))
    part.note('health-check', 'gives only its URL: exitpool times its own checks');
  part.noteUnread();
  return provider;
}

export function matchOf(clause: NameClause, excluded: Protocol[]): WrittenMatch {
  const name = patternsOf(clause);
  return {
    ...(name.length > 0 && { name }),
    ...(excluded.length > 0 && { protocol: excluded.map((protocol) => `!${protocol}`) }),
  };
}

/** A type that exitpool does not know has no servers here to leave out. */
export function excludedProtocolsOf(part: Part): Protocol[] {
  return excludedTypesOf(part).flatMap(
    (type) => PROTOCOLS.find((each) => each === type) ?? protocolOfScheme(type) ?? [],
  );
}

export function excludedTypesOf(part: Part): string[] {
  return part.text('exclude-type')?.toLowerCase().split('|') ?? [];
}
