/** Finds the domain and address lists that rules name: the user's own first, then the community's. */
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { FetchOptions } from '../../lib/net/route.ts';
import { didYouMean } from '../../lib/text.ts';
import { PRIVATE_CIDRS } from './cidr.ts';
import { expand, NO_LISTS, overlay, prune, type Lists } from './compile.ts';
import { communityData, type GeoKind, type GeoSettings } from './download.ts';
import type { DomainEntry } from './entry.ts';
import { PACKED_ENDING, readFolder, reading, readPacked } from './folder.ts';
import { compilePattern } from './pattern.ts';
import { selectIps, selectSites } from './select.ts';
import type { SourceList } from './source.ts';

export interface ListOptions extends FetchOptions {
  /** Absolute paths of folders of domain lists, or of `.dat` files. A later one wins. */
  lists: readonly string[];
  /** What `ext:` paths are relative to. */
  baseDir: string;
  geo: GeoSettings;
  /** References that are no error if they name nothing. */
  optional?: ReadonlySet<string>;
}

/** Each map is keyed by the reference as it was given. */
export interface LoadedLists {
  sites: Map<string, DomainEntry[]>;
  ips: Map<string, string[]>;
  /** References that need community data of which there is no copy, with the reason. */
  missing: Map<string, string>;
  /** The optional references that name nothing, with the reason. */
  unknown: Map<string, string>;
  /** When to refresh the community data. Absent if none is needed. */
  dueAt?: number;
}

interface Kind<Item> {
  name: GeoKind;
  open(bytes: Buffer, label: string): Lists<Item>;
  /** Lays what needs no download over the community's lists. */
  over(community: Lists<Item>): Lists<Item>;
  select(lists: Lists<Item>, selector: string, reference: string): Item[];
}

/** Thrown by the stand-in for community data, which is opened only once something asks for it. */
class CommunityNeeded extends Error {}

const UNOPENED: Lists<never> = {
  names: () => [],
  get() {
    throw new CommunityNeeded();
  },
};

const BUILT_IN: Lists<string> = {
  names: () => ['private'],
  get: (name) => (name === 'private' ? PRIVATE_CIDRS : undefined),
};

export async function loadLists(
  { sites, ips }: { sites: string[]; ips: string[] },
  options: ListOptions,
): Promise<LoadedLists> {
  const loaded: LoadedLists = { sites: new Map(), ips: new Map(), missing: new Map(), unknown: new Map() };
  if (sites.length + ips.length === 0) return loaded;
  const { openIps, openSites, readDat } = await import('./dat.ts');

  async function load<Item>(kind: Kind<Item>, wanted: string[], into: Map<string, Item[]>): Promise<void> {
    const files = new Map<string, Lists<Item>>();
    const external = (file: string): Lists<Item> => {
      const path = resolve(options.baseDir, file);
      return getOrInsert(files, path, () => kind.open(readDat(path), path));
    };
    const local = kind.over(UNOPENED);
    const waiting = new Map<string, string>();
    const take = (lists: Lists<Item>, selector: string, reference: string): void => {
      try {
        into.set(reference, kind.select(lists, selector, reference));
      } catch (error) {
        if (!(error instanceof ExitpoolError && options.optional?.has(reference))) throw error;
        loaded.unknown.set(reference, error.message);
      }
    };
    for (const reference of wanted) {
      const { file, selector } = parseReference(reference, kind.name);
      try {
        take(file ? naming(reference, () => external(file)) : local, selector, reference);
      } catch (error) {
        if (!(error instanceof CommunityNeeded)) throw error;
        waiting.set(reference, selector);
      }
    }
    if (waiting.size === 0) return;
    const { lists, error, dueAt } = await communityData(kind.name, options, (bytes, label) => kind.open(bytes, label));
    loaded.dueAt = Math.min(loaded.dueAt ?? Infinity, dueAt);
    const layered = kind.over(lists ?? NO_LISTS);
    for (const [reference, selector] of waiting) {
      if (error) loaded.missing.set(reference, `${error}.${ownListLike(selector, local)}`);
      else take(layered, selector, reference);
    }
  }

  const paths = sites.some((reference) => reference.startsWith('geosite:')) ? options.lists : [];
  const layers = await readOwnLists(paths);
  const withLayers = (community: Lists<DomainEntry>): Lists<DomainEntry> =>
    layers.reduce<Lists<DomainEntry>>(
      (below, layer) => (layer instanceof Map ? expand(layer, below) : overlay(layer, below)),
      community,
    );
  const withBuiltIn = (community: Lists<string>): Lists<string> => overlay(BUILT_IN, community);
  await load({ name: 'geosite', open: openSites, over: withLayers, select: usableSites }, sites, loaded.sites);
  await load({ name: 'geoip', open: openIps, over: withBuiltIn, select: selectIps }, ips, loaded.ips);
  return loaded;
}

/** Throws `bad_input` for a folder or a file that cannot be read. */
export async function readOwnLists(
  paths: readonly string[],
): Promise<(Map<string, SourceList> | Lists<DomainEntry>)[]> {
  const { openSites, readDat } = await import('./dat.ts');
  return paths.map((path, index) => {
    // By now a URL has been taken for a path beside the profile. The rest of it may hold a token.
    const host = /\/[a-z]{2,}:\/(?:[^/]*@)?([^/?#]*)/i.exec(path)?.[1];
    if (host !== undefined && !existsSync(path))
      throw new ExitpoolError(
        'bad_input',
        `routing.lists[${index}]: is a URL (of ${host}), and only folders and .dat files are read. Download it, and give its path`,
      );
    if (path.endsWith(PACKED_ENDING)) return readPacked(path);
    return reading(path, () => statSync(path)).isDirectory() ? readFolder(path) : openSites(readDat(path), path);
  });
}

/** The name may be a slip for one of the user's own lists, which would need no download. */
function ownListLike(selector: string, local: Lists<unknown>): string {
  const [name = ''] = selector.split('@');
  return local.names().includes(name) ? '' : didYouMean(name, local.names());
}

function parseReference(reference: string, kind: GeoKind): { file?: string; selector: string } {
  const [, file, selector] = new RegExp(`^(?:${kind}|ext(?:-domain|-ip)?:(.+)):([^:]+)$`).exec(reference) ?? [];
  if (!selector) throw new ExitpoolError('bad_input', `${reference}: write ${kind}:NAME or ext:FILE:NAME.`);
  return { file, selector };
}

/** A `.dat` file may come from another compiler, and one bad pattern would keep the core from starting. */
function usableSites(lists: Lists<DomainEntry>, selector: string, reference: string): DomainEntry[] {
  const entries = prune(selectSites(lists, selector, reference));
  for (const { type, value } of entries) if (type === 'regexp') naming(reference, () => compilePattern(value));
  return entries;
}

function naming<T>(reference: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new ExitpoolError('bad_input', `${reference}: ${messageOf(error)}`);
  }
}
