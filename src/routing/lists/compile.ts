/** Turns source lists into final ones: includes, affiliations, pruning and order. */
import { ExitpoolError } from '../../lib/errors.ts';
import { addTo } from '../../lib/maps.ts';
import { didYouMean } from '../../lib/text.ts';
import type { DomainEntry } from './entry.ts';
import type { Include, SourceList } from './source.ts';

/** Lists by lower-case name, each worked out when it is asked for. */
export interface Lists<Item> {
  names(): string[];
  get(name: string): Item[] | undefined;
}

const MAX_INCLUDE_DEPTH = 100;
/** Includes multiply entries, so the size of the files is no bound on the work. */
const MAX_EXPANDED_ENTRIES = 5_000_000;

export const NO_LISTS: Lists<never> = { names: () => [], get: () => undefined };

/** A list of `upper` hides the one of that name in `lower`. */
export function overlay<Item>(upper: Lists<Item>, lower: Lists<Item>): Lists<Item> {
  return {
    names: () => [...new Set([...upper.names(), ...lower.names()])],
    get: (name) => upper.get(name) ?? lower.get(name),
  };
}

/**
 * Source lists laid over others, which they may include; a list that includes its own name extends the one below.
 * Nothing is pruned yet, since a filter must see every entry.
 */
export function expand(sources: Map<string, SourceList>, below: Lists<DomainEntry> = NO_LISTS): Lists<DomainEntry> {
  const affiliated = new Map<string, DomainEntry[]>();
  for (const source of sources.values())
    for (const { list, entry } of source.affiliated) addTo(affiliated, list, entry);
  const names = (): string[] => [...new Set([...sources.keys(), ...affiliated.keys(), ...below.names()])];
  const done = new Map<string, DomainEntry[]>();
  let expanded = 0;

  function get(name: string, chain: string[]): DomainEntry[] | undefined {
    if (done.has(name)) return done.get(name);
    const source = sources.get(name);
    if (!source && !affiliated.has(name)) return below.get(name);
    const own = source?.entries ?? [];
    const included = (source?.includes ?? []).flatMap((include) => follow(include, [...chain, name]));
    const entries = [...new Set([...own, ...(affiliated.get(name) ?? []), ...included])];
    done.set(name, entries);
    return entries;
  }

  function follow({ list, required, excluded, place }: Include, chain: string[]): DomainEntry[] {
    const refusal = (cause: string): Error => new ExitpoolError('bad_input', `${place}: ${cause}`);
    const extended = list === chain.at(-1) ? below.get(list) : undefined;
    if (!extended && chain.includes(list))
      throw refusal(`include cycle: ${[...chain.slice(chain.indexOf(list)), list].join(' -> ')}`);
    if (chain.length > MAX_INCLUDE_DEPTH) throw refusal(`includes may nest up to ${MAX_INCLUDE_DEPTH} deep`);
    const entries = extended ?? get(list, chain);
    if (!entries) throw refusal(`there is no list "${list}" to include.${didYouMean(list, names())}`);
    expanded += entries.length;
    if (expanded > MAX_EXPANDED_ENTRIES) throw refusal(`includes may bring in up to ${MAX_EXPANDED_ENTRIES} entries`);
    return withAttributes(entries, required, excluded);
  }

  return { names, get: (name) => get(name, []) };
}

export function withAttributes(entries: DomainEntry[], required: string[], excluded: string[] = []): DomainEntry[] {
  return entries.filter(
    ({ attributes }) =>
      required.every((name) => attributes.includes(name)) && !excluded.some((name) => attributes.includes(name)),
  );
}

/** Sorts, and drops duplicates and the names that a `domain` entry covers under every attribute filter. */
export function prune(entries: DomainEntry[]): DomainEntry[] {
  const unique = new Map(entries.map((entry) => [sortKey(entry), entry]));
  const domains = new Set(entries.filter(({ type }) => type === 'domain').map(({ value }) => value));
  const isCovered = ({ type, value, attributes }: DomainEntry): boolean => {
    if (type !== 'domain' && type !== 'full') return false;
    for (let name = type === 'full' ? value : parentOf(value); name; name = parentOf(name)) {
      if (!domains.has(name)) continue;
      if (attributes.length === 0 || unique.has(sortKey({ type: 'domain', value: name, attributes }))) return true;
    }
    return false;
  };
  return [...unique.keys()]
    .sort()
    .flatMap((key) => unique.get(key) ?? [])
    .filter((entry) => !isCovered(entry));
}

/** Every list that is not empty, in order of name. */
export function compile(sources: Map<string, SourceList>): Map<string, DomainEntry[]> {
  const lists = expand(sources);
  const names = lists.names().sort();
  const compiled = names.map((name) => [name, prune(lists.get(name) ?? [])] as const);
  return new Map(compiled.filter(([, entries]) => entries.length > 0));
}

function sortKey({ type, value, attributes }: DomainEntry): string {
  return attributes.length > 0 ? `${type}:${value}:@${attributes.join(',@')}` : `${type}:${value}`;
}

function parentOf(name: string): string {
  return name.slice(name.indexOf('.') + 1 || name.length);
}
