import { isIP } from 'node:net';
import { cidrContains } from '../geosite/cidr.ts';
import { entryMatches, formatEntry } from '../geosite/entry.ts';
import type { Route } from './routes.ts';

export interface Connection {
  host: string;
  port: number;
  network: 'tcp' | 'udp';
  client: string;
  user?: string;
  userAgent?: string;
  /** What the name resolves to, where the profile lets the entry resolve. */
  addresses?: string[];
}

export interface Match {
  to: string;
  rule: string;
  /** The rule's `domain` or `ip` item that matched, and the list's entry where that item is a list. */
  item?: string;
  entry?: string;
}

/** The first route that a connection matches. `time` is not looked at: leave the resting routes out. */
export function matchRoute(routes: Route[], connection: Connection): Match | undefined {
  for (const route of routes) {
    const found = othersHold(route, connection) && matchDestination(route, connection);
    if (found) return { to: route.to, rule: route.label, ...found };
  }
  return undefined;
}

function othersHold({ port, network, client, user, device }: Route, connection: Connection): boolean {
  return (
    (port?.some(([from, to]) => connection.port >= from && connection.port <= to) ?? true) &&
    (network ?? connection.network) === connection.network &&
    (client?.some((cidr) => cidrContains(cidr, connection.client)) ?? true) &&
    (user?.includes(connection.user ?? '') ?? true) &&
    (device?.some((part) => connection.userAgent?.toLowerCase().includes(part)) ?? true)
  );
}

function matchDestination(
  { domain, ip }: Route,
  { host, addresses = [] }: Connection,
): Pick<Match, 'item' | 'entry'> | undefined {
  if (!domain && !ip) return {};
  for (const { item, entries } of isIP(host) ? [] : (domain ?? [])) {
    const entry = entries.find((each) => entryMatches(each, host));
    if (entry) return { item, entry: formatEntry(entry) };
  }
  for (const { item, cidrs } of ip ?? []) {
    const entry = cidrs.find((cidr) =>
      (isIP(host) ? [host] : addresses).some((address) => cidrContains(cidr, address)),
    );
    if (entry) return { item, entry };
  }
  return undefined;
}
