import { entryOf } from './items.ts';
import { parseAddresses, PRIVATE_CIDRS } from './lists/cidr.ts';
import type { DomainEntry } from './lists/entry.ts';
import {
  DEFAULT_LABEL,
  isListReference,
  isWayOut,
  partsOf,
  PRIVATE_LABEL,
  SET_PREFIX,
  USERS_POOL_LABEL,
  type Conditions,
  type PlainConditions,
  type Rule,
  type RuleSet,
} from './rule.ts';

/** Conditions with their lists looked up. Each group is what one item stands for. It has one kind of groups at most. */
export interface Clause extends PlainConditions {
  domain?: { item: string; entries: DomainEntry[] }[];
  ip?: { item: string; cidrs: string[] }[];
  set?: { item: string; entries: readonly string[]; hasNames: boolean }[];
  all?: Clause[];
  any?: Clause[];
  not?: Clause;
  /** The set and the line that it stands for. */
  source?: { item: string; entry: string };
}

export interface Route extends Clause, Omit<Rule, keyof Conditions> {
  /** It stands in for a missing list. It matches nothing private, and only while its pool leads to servers. */
  publicOnly?: boolean;
}

export interface Lists {
  sites: ReadonlyMap<string, DomainEntry[]>;
  ips: ReadonlyMap<string, string[]>;
  sets?: ReadonlyMap<string, RuleSet>;
}

export interface Routing {
  rules: readonly Rule[];
  private: string;
  default: string;
}

type Users = readonly { name: string; pool?: string }[];

interface Context {
  lists: Lists;
  /** Each user's name, by its lower case. */
  spellings: Map<string, string>;
  /** A missing list of names can hold no address, and one of addresses no name. */
  isExact: boolean;
}

const PRIVATE_NAMES = ['localhost', 'local', 'lan', 'home.arpa'];
const EVERY_NAME: DomainEntry[] = [{ type: 'keyword', value: '', attributes: [] }];
const EVERY_ADDRESS = ['0.0.0.0/0', '::/0'];

export function listsNamedIn(rules: readonly Conditions[]): { sites: string[]; ips: string[] } {
  const parts = rules.flatMap(partsOf);
  const named = (key: 'domain' | 'ip'): string[] => [
    ...new Set(parts.flatMap((part) => part[key] ?? []).filter(isListReference)),
  ];
  return { sites: named('domain'), ips: named('ip') };
}

export function setsNamedIn(rules: readonly Conditions[]): string[] {
  return [...new Set(rules.flatMap(partsOf).flatMap(({ set }) => set ?? []))];
}

/** Whether it names a list or a set that is not at hand. */
export function isWaiting(conditions: Conditions, lists: Lists): boolean {
  const lacksSet = (name: string): boolean =>
    lists.sets?.get(name)?.compounds.some((each) => isWaiting(each.conditions, lists)) ?? true;
  return partsOf(conditions).some(
    ({ domain, ip, set }) => lacks(domain, lists.sites) || lacks(ip, lists.ips) || set?.some(lacksSet),
  );
}

function lacks(items: readonly string[] | undefined, lists: ReadonlyMap<string, unknown>): boolean {
  return items?.some((item) => isListReference(item) && !lists.has(item)) ?? false;
}

/**
 * Every route in order, down to the default, which matches all. With `isHopeful`, a rule that waits for a list matches
 * whatever it might with that list, which tells whether the list is worth fetching.
 */
export function routesOf(
  routing: Routing,
  lists: Lists = { sites: new Map(), ips: new Map() },
  users: Users = [],
  { isHopeful = false } = {},
): Route[] {
  const spellings = new Map(users.map(({ name }) => [name.toLowerCase(), name]));
  const context = { lists, spellings, isExact: isHopeful };
  const builtIn = { label: PRIVATE_LABEL, to: routing.private };
  return [
    ...routing.rules.flatMap((rule) => (isHopeful ? routeOf(rule, context, true) : routesOfRule(rule, context))),
    { ...builtIn, domain: PRIVATE_NAMES.map((item) => ({ item, entries: [entryOf(item)] })) },
    { ...builtIn, ip: [{ item: 'geoip:private', cidrs: PRIVATE_CIDRS }] },
    ...users.flatMap(({ name, pool }) => (pool ? { label: USERS_POOL_LABEL + name, user: [name], to: pool } : [])),
    { label: DEFAULT_LABEL, to: routing.default },
  ];
}

function routesOfRule(rule: Rule, context: Context): Route[] {
  const route = routeOf(rule, context, false);
  if (isWayOut(rule.to) || !isWaiting(rule, context.lists)) return [route];
  // Until a list has been downloaded, it is safer to proxy too much than to let its sites go direct.
  return [route, { ...routeOf(rule, context, true), publicOnly: true }];
}

function routeOf(rule: Rule, context: Context, ifMissing: boolean): Route {
  const route = clauseOf(rule, context, ifMissing) as Route;
  const wantsAddress = ({ ip, set }: Conditions): boolean =>
    Boolean(ip ?? set?.some((name) => context.lists.sets?.get(name)?.wantsAddress));
  if (rule.resolve) route.resolve = partsOf<Conditions>(rule).some(wantsAddress);
  return route;
}

/** `ifMissing` is whether a list that is not at hand is taken to match. Keys that are no conditions are kept. */
function clauseOf(conditions: Conditions, context: Context, ifMissing: boolean): Clause {
  const { domain, ip, set, all, any, not, ...plain } = conditions;
  const { lists, spellings, isExact } = context;
  const clause: Clause = plain;
  const inner = (each: Conditions): Clause => clauseOf(each, context, ifMissing);
  const isMet = ifMissing && !isExact && (lacks(domain, lists.sites) || lacks(ip, lists.ips));
  if (plain.user) clause.user = plain.user.map((name) => spellings.get(name.toLowerCase()) ?? name);
  if (domain && !isMet) {
    clause.domain = domain.map((item) => ({
      item,
      entries: isListReference(item) ? (lists.sites.get(item) ?? (ifMissing ? EVERY_NAME : [])) : [entryOf(item)],
    }));
  }
  if (ip && !isMet) {
    clause.ip = ip.map((item) => ({
      item,
      cidrs: (isListReference(item) ? lists.ips.get(item) : parseAddresses(item)) ?? (ifMissing ? EVERY_ADDRESS : []),
    }));
  }
  if (all) clause.all = all.map(inner);
  if (any) clause.any = any.map(inner);
  if (not) clause.not = clauseOf(not, context, !ifMissing);
  if (set && !(ifMissing && set.some((name) => !lists.sets?.has(name))))
    clause.all = [clauseOfSets(set, lists, inner), ...(clause.all ?? [])];
  return clause;
}

function clauseOfSets(names: readonly string[], { sets }: Lists, inner: (conditions: Conditions) => Clause): Clause {
  const found = names.flatMap((name) => {
    const set = sets?.get(name);
    return set ? { item: SET_PREFIX + name, ...set } : [];
  });
  const compounds = found.flatMap(({ item, compounds }) =>
    compounds.map(({ line, conditions }) => ({ ...inner(conditions), source: { item, entry: line } })),
  );
  return { any: [{ set: found.map(({ item, entries, hasNames }) => ({ item, entries, hasNames })) }, ...compounds] };
}
