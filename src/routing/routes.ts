import { entryOf } from './items.ts';
import { parseAddresses, PRIVATE_CIDRS } from './lists/cidr.ts';
import type { DomainEntry } from './lists/entry.ts';
import { DIRECT, isListReference, PRIVATE_LABEL, REJECT, type Rule } from './rule.ts';

/** A rule with its lists looked up. Each group is what one of its items stands for. */
export interface Route extends Omit<Rule, 'domain' | 'ip'> {
  domain?: { item: string; entries: DomainEntry[] }[];
  ip?: { item: string; cidrs: string[] }[];
  /** It matches no private name or address. */
  publicOnly?: boolean;
}

export interface Lists {
  sites: ReadonlyMap<string, DomainEntry[]>;
  ips: ReadonlyMap<string, string[]>;
}

export interface Routing {
  rules: readonly Rule[];
  private: string;
  default: string;
}

const PRIVATE_NAMES = ['localhost', 'local', 'lan', 'home.arpa'];

export function listsNamedIn(rules: readonly Rule[]): { sites: string[]; ips: string[] } {
  const named = (key: 'domain' | 'ip'): string[] => [
    ...new Set(rules.flatMap((rule) => rule[key] ?? []).filter(isListReference)),
  ];
  return { sites: named('domain'), ips: named('ip') };
}

/** Every route in order, down to the default, which matches all. */
export function routesOf(
  routing: Routing,
  lists: Lists = { sites: new Map(), ips: new Map() },
  users: readonly { name: string; pool?: string }[] = [],
): Route[] {
  const builtIn = { label: PRIVATE_LABEL, to: routing.private };
  return [
    ...routing.rules.flatMap((rule) => routesOfRule(rule, lists)),
    { ...builtIn, domain: PRIVATE_NAMES.map((item) => ({ item, entries: [entryOf(item)] })) },
    { ...builtIn, ip: [{ item: 'geoip:private', cidrs: PRIVATE_CIDRS }] },
    ...users.flatMap(({ name, pool }) =>
      pool ? { label: `the pool of the user ${name}`, user: [name], to: pool } : [],
    ),
    { label: 'routing.default', to: routing.default },
  ];
}

function routesOfRule({ domain, ip, ...rule }: Rule, lists: Lists): Route[] {
  const route: Route = {
    ...rule,
    domain: domain?.map((item) => ({
      item,
      entries: isListReference(item) ? (lists.sites.get(item) ?? []) : [entryOf(item)],
    })),
    ip: ip?.map((item) => ({
      item,
      cidrs: (isListReference(item) ? lists.ips.get(item) : parseAddresses(item)) ?? [],
    })),
  };
  const isAtHand = (item: string): boolean => !isListReference(item) || lists.sites.has(item) || lists.ips.has(item);
  if ((domain ?? ip ?? []).every(isAtHand) || rule.to === DIRECT || rule.to === REJECT) return [route];
  // Until a list has been downloaded, it is safer to proxy too much than to let its sites go direct.
  return [route, { ...rule, publicOnly: true }];
}
