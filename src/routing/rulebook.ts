/** Routes as plain data that another process can read, with each list apart under a name that its content gives it. */
import { sha256 } from '../lib/hash.ts';
import type { Immutable } from '../lib/immutable.ts';
import { getOrInsert } from '../lib/maps.ts';
import { formatEntry } from './lists/entry.ts';
import type { Clause, Route } from './routes.ts';
import { isListReference, SET_PREFIX, type PlainConditions } from './rule.ts';

/** An entry is a CIDR, or reads `domain:`, `full:`, `keyword:`, `regexp:` or `wildcard:` and its value. */
export type Item = { item: string } & ({ list: string } | { entries: readonly string[] });

export interface IndexedClause extends PlainConditions, Pick<Clause, 'source'> {
  /** Its `domain`, `ip` or `set` condition. */
  items?: Item[];
  /** A name can match its items. */
  byName?: boolean;
  all?: IndexedClause[];
  any?: IndexedClause[];
  not?: IndexedClause;
}

export type IndexedRoute = IndexedClause & Omit<Route, keyof Clause>;

export interface Rulebook {
  routes: IndexedRoute[];
  /** Each list's entries, as JSON. */
  lists: Map<string, string>;
}

const written = new WeakMap<object, { name: string; json: string }>();

export function rulebookOf(routes: Immutable<Route[]>): Rulebook {
  const lists = new Map<string, string>();
  const itemOf = (item: string, source: object, entries: () => readonly string[]): Item => {
    if (!isListReference(item) && !item.startsWith(SET_PREFIX)) return { item, entries: entries() };
    const list = getOrInsert(written, source, () => {
      const json = JSON.stringify(entries());
      return { name: sha256(json).slice(0, 16), json };
    });
    lists.set(list.name, list.json);
    return { item, list: list.name };
  };
  const indexed = ({ domain, ip, set, all, any, not, ...plain }: Immutable<Clause>): IndexedClause =>
    Object.assign(plain, {
      place: undefined,
      byName: domain || set?.some(({ hasNames }) => hasNames) ? true : undefined,
      items:
        domain?.map(({ item, entries }) => itemOf(item, entries, () => entries.map(formatEntry))) ??
        ip?.map(({ item, cidrs }) => itemOf(item, cidrs, () => cidrs)) ??
        set?.map(({ item, entries }) => itemOf(item, entries, () => entries)),
      all: all?.map(indexed),
      any: any?.map(indexed),
      not: not && indexed(not),
    });
  return { lists, routes: routes.map(indexed) as IndexedRoute[] };
}

/** What an index knows an item by. */
export function keyOf(item: Item): string {
  return 'list' in item ? item.list : item.entries.join(' ');
}
