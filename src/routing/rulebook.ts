/** Routes as plain data that another process can read, with each list apart under a name that its content gives it. */
import { sha256 } from '../lib/hash.ts';
import type { Immutable } from '../lib/immutable.ts';
import { getOrInsert } from '../lib/maps.ts';
import { formatEntry } from './lists/entry.ts';
import type { Route } from './routes.ts';
import { isListReference } from './rule.ts';

/** An entry is a CIDR, or reads `domain:`, `full:`, `keyword:` or `regexp:` and its value. */
export type Item = { item: string } & ({ list: string } | { entries: readonly string[] });

export interface IndexedRoute extends Omit<Route, 'domain' | 'ip'> {
  /** Its `domain` or `ip` condition. */
  items?: Item[];
  byName?: boolean;
}

export interface Rulebook {
  routes: IndexedRoute[];
  /** Each list's entries, as JSON. */
  lists: Map<string, string>;
}

const written = new WeakMap<object, { name: string; json: string }>();

export function rulebookOf(routes: Immutable<Route[]>): Rulebook {
  const lists = new Map<string, string>();
  const itemOf = (item: string, source: object, entries: () => readonly string[]): Item => {
    if (!isListReference(item)) return { item, entries: entries() };
    const list = getOrInsert(written, source, () => {
      const json = JSON.stringify(entries());
      return { name: sha256(json).slice(0, 16), json };
    });
    lists.set(list.name, list.json);
    return { item, list: list.name };
  };
  return {
    lists,
    routes: routes.map(({ domain, ip, ...route }) =>
      Object.assign(route, {
        place: undefined,
        byName: domain && true,
        items:
          domain?.map(({ item, entries }) => itemOf(item, entries, () => entries.map(formatEntry))) ??
          ip?.map(({ item, cidrs }) => itemOf(item, cidrs, () => cidrs)),
      }),
    ),
  };
}
