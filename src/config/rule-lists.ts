import { dirname, resolve } from 'node:path';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import { fingerprint } from '../lib/hash.ts';
import { addTo } from '../lib/maps.ts';
import { geoCopyPath } from '../routing/lists/download.ts';
import { stampOf } from '../routing/lists/folder.ts';
import { loadLists, readOwnLists, type LoadedLists as GeoLists } from '../routing/lists/load.ts';
import { listsNamedIn, type Lists } from '../routing/routes.ts';
import { partsOf, type Conditions, type Rule, type RuleSet } from '../routing/rule.ts';
import type { SetOptions } from '../routing/sets/load.ts';
import type { Config } from './config.ts';
import { loadRuleSets, missingSets, notesOnSet, type LoadedSets } from './rule-sets.ts';

export interface LoadedLists {
  lists: Lists;
  /** Why lists that the rules name are not at hand. */
  missing: string[];
  /** When their data is next to be fetched. */
  dueAt?: number;
  /** Lines of rule sets that are left out, and sets that are stale. */
  notes: string[];
  /** What a later load need not read again. */
  geo?: GeoLists;
  sets: LoadedSets;
}

type Options = Omit<SetOptions, 'ownProxies'>;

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

/** Looks up the lists and sets that the rules name, but for what is `known`. An unknown list is an error that names its rule. */
export async function loadRuleLists(
  config: Config,
  given: Options,
  known: Partial<Pick<LoadedLists, 'geo' | 'sets'>> = {},
): Promise<LoadedLists> {
  const { routing, listen } = config;
  const options = { ...given, ownProxies: [listen.socks, listen.http] };
  const sets = await loadRuleSets(routing, options, known.sets);
  const compounds = [...sets.values()].flatMap(({ copy }) => copy?.set.compounds ?? []);
  const geo = await loadGeoLists(config, listsNamedIn(compounds.map((each) => each.conditions)), options, known.geo);
  const usable = new Map<string, RuleSet>();
  const notes = [...sets].flatMap(([name, loaded]) => {
    const { set, unknown } = loaded.copy ? withoutUnknownLists(loaded.copy.set, geo.unknown) : {};
    if (set) usable.set(name, set);
    return notesOnSet(name, loaded, Boolean(routing.ruleSets[name]?.items), unknown ?? []);
  });
  const dueAt = Math.min(...[geo, ...sets.values()].map((each) => each.dueAt ?? Infinity));
  return {
    lists: { sites: geo.sites, ips: geo.ips, sets: usable },
    missing: [...new Set(geo.missing.values()), ...missingSets(sets)],
    dueAt: dueAt < Infinity ? dueAt : undefined,
    notes,
    geo,
    sets,
  };
}

async function loadGeoLists(
  { routing, install, origin }: Config,
  ofSets: ReturnType<typeof listsNamedIn>,
  options: SetOptions,
  known?: GeoLists,
): Promise<GeoLists> {
  const ofRules = listsNamedIn(routing.rules);
  const [sites, ips] = [
    [...new Set([...ofRules.sites, ...ofSets.sites])],
    [...new Set([...ofRules.ips, ...ofSets.ips])],
  ];
  // While no rule reads them, a fault in them stops nothing.
  if (!known && routing.lists.length > 0 && !sites.some((item) => item.startsWith('geosite:')))
    await readOwnLists(routing.lists).catch((error: unknown) => options.log.warn(messageOf(error)));
  const isNew = (item: string): boolean => !known?.sites.has(item) && !known?.ips.has(item);
  const required = new Set([...ofRules.sites, ...ofRules.ips]);
  const loaded = await loadLists(
    { sites: sites.filter(isNew), ips: ips.filter(isNew) },
    {
      ...options,
      // Geo data is large and changes slowly, so even a reload takes it only when it is due.
      fetch: options.fetch === 'all' ? 'due' : options.fetch,
      lists: routing.lists,
      baseDir: dirname(origin.readFrom),
      geo: { ...routing.geo, mirror: routing.geo.mirror ?? install.mirror },
      // A set is somebody else's, so a slip in it must not stop the cluster.
      optional: new Set([...ofSets.sites, ...ofSets.ips].filter((item) => !required.has(item))),
    },
  ).catch((error: unknown) => {
    throw error instanceof ExitpoolError ? withRuleNamed(error, routing.rules) : error;
  });
  for (const item of sites) if (!isNew(item)) loaded.sites.set(item, known?.sites.get(item) ?? []);
  for (const item of ips) if (!isNew(item)) loaded.ips.set(item, known?.ips.get(item) ?? []);
  return { ...loaded, dueAt: Math.min(loaded.dueAt ?? Infinity, known?.dueAt ?? Infinity) };
}

function withoutUnknownLists(
  set: RuleSet,
  causes: GeoLists['unknown'],
): { set: RuleSet; unknown: [string, number[]][] } {
  const unknown = new Map<string, number[]>();
  const compounds = set.compounds.filter(({ number, conditions }) => {
    const cause = Object.values(listsNamedIn([conditions]))
      .flat()
      .map((item) => causes.get(item))
      .find(Boolean);
    if (cause) addTo(unknown, cause, number);
    return !cause;
  });
  return { set: { ...set, compounds }, unknown: [...unknown] };
}

/** Blames the rule with the longest item that the message quotes. */
function withRuleNamed(error: ExitpoolError, rules: readonly Rule[]): ExitpoolError {
  const [blamed] = rules
    .flatMap(({ place, label, ...conditions }) =>
      partsOf<Conditions>(conditions).flatMap(({ domain = [], ip = [] }) =>
        [...domain, ...ip].map((item) => ({ item, place, label })),
      ),
    )
    .filter(({ item }) => item.includes(':') && error.message.includes(item))
    .sort((a, b) => b.item.length - a.item.length);
  if (!blamed) return error;
  return new ExitpoolError(error.code, [blamed.place, blamed.label, error.message].filter(Boolean).join(': '));
}
