import { dirname, resolve } from 'node:path';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import { fingerprint } from '../lib/hash.ts';
import type { FetchOptions } from '../lib/net/route.ts';
import { geoCopyPath } from '../routing/lists/download.ts';
import { stampOf } from '../routing/lists/folder.ts';
import { loadLists, readOwnLists } from '../routing/lists/load.ts';
import { listsNamedIn, type Lists } from '../routing/routes.ts';
import type { Rule } from '../routing/rule.ts';
import type { Config } from './config.ts';

export interface LoadedLists {
  lists: Lists;
  /** Why lists that the rules name are not at hand. */
  missing: string[];
  /** When their data is next to be fetched. */
  dueAt?: number;
}

/** The `.dat` files that `ext:` items name. */
export function externalListFiles({ routing, origin }: Pick<Config, 'routing' | 'origin'>): string[] {
  const { sites, ips } = listsNamedIn(routing.rules);
  return [...sites, ...ips].flatMap((item) =>
    item.startsWith('ext:') ? resolve(dirname(origin.readFrom), item.split(':')[1] ?? '') : [],
  );
}

/** It changes with anything that lists are read from. Reading them all again takes far longer than finding that out. */
export function listSourcesStamp(config: Config, dir: string): string {
  const { lists, geo } = config.routing;
  const copies = [geoCopyPath(dir, 'geosite'), geoCopyPath(dir, 'geoip')];
  const paths = [...lists, ...new Set(externalListFiles(config)), ...copies];
  return fingerprint(geo, paths, paths.map(stampOf));
}

/** Looks up the lists that the rules name, but for those that are `known`. An unknown one is an error that names its rule. */
export async function loadRuleLists(
  { routing, install, listen, origin }: Config,
  options: Omit<FetchOptions, 'ownProxies'>,
  known?: LoadedLists,
): Promise<LoadedLists> {
  const { sites, ips } = listsNamedIn(routing.rules);
  // While no rule reads them, a fault in them stops nothing.
  if (!known && routing.lists.length > 0 && !sites.some((item) => item.startsWith('geosite:')))
    await readOwnLists(routing.lists).catch((error: unknown) => options.log.warn(messageOf(error)));
  const isNew = (item: string): boolean => !known?.lists.sites.has(item) && !known?.lists.ips.has(item);
  const loaded = await loadLists(
    { sites: sites.filter(isNew), ips: ips.filter(isNew) },
    {
      ...options,
      lists: routing.lists,
      baseDir: dirname(origin.readFrom),
      geo: { ...routing.geo, mirror: routing.geo.mirror ?? install.mirror },
      ownProxies: [listen.socks, listen.http],
    },
  ).catch((error: unknown) => {
    throw error instanceof ExitpoolError ? withRuleNamed(error, routing.rules) : error;
  });
  for (const item of sites) if (!isNew(item)) loaded.sites.set(item, known?.lists.sites.get(item) ?? []);
  for (const item of ips) if (!isNew(item)) loaded.ips.set(item, known?.lists.ips.get(item) ?? []);
  const dueAt = Math.min(loaded.dueAt ?? Infinity, known?.dueAt ?? Infinity);
  return { lists: loaded, missing: [...new Set(loaded.missing.values())], dueAt: dueAt < Infinity ? dueAt : undefined };
}

/** Blames the rule with the longest item that the message quotes. */
function withRuleNamed(error: ExitpoolError, rules: readonly Rule[]): ExitpoolError {
  const [blamed] = rules
    .flatMap(({ domain = [], ip = [], place, label }) => [...domain, ...ip].map((item) => ({ item, place, label })))
    .filter(({ item }) => item.includes(':') && error.message.includes(item))
    .sort((a, b) => b.item.length - a.item.length);
  if (!blamed) return error;
  return new ExitpoolError(error.code, [blamed.place, blamed.label, error.message].filter(Boolean).join(': '));
}
