/** Finds what an operator means by a word. */
import { isRetired, points, slotName, type Exit, type PoolIntent } from '../../../cluster/topology/intent.ts';
import { endOf } from '../../../config/pointers.ts';
import { poolTitle } from '../../../config/pool-title.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean, someOf } from '../../../lib/text.ts';
import { isWayOut } from '../../../routing/rule.ts';
import { isMember } from '../placement/members.ts';
import type { HasExits, Snapshot } from '../state.ts';

/** Any pool of the profile, by its name or label. Nobody has to type a label's emoji. */
export function findPoolName({ setup: { config } }: Snapshot, word: string): string {
  if (Object.hasOwn(config.pools, word)) return word;
  const pools = Object.entries(config.pools).map(([name, { label = name }]) => ({ name, names: [name, label] }));
  const fits = bestFits(pools, word, { whole: true }).map(({ name }) => name);
  if (fits.length > 1) throw new ExitpoolError('bad_input', `"${word}" fits the pools ${someOf(fits, 10)}.`);
  if (fits[0]) return fits[0];
  const hint = didYouMean(
    word,
    pools.flatMap(({ names }) => names),
  );
  throw new ExitpoolError('not_found', `There is no pool "${word}".${hint}`);
}

/** One that does not point. */
export function findPool<P extends PoolIntent>(state: Snapshot & { intent: { pools: readonly P[] } }, word: string): P {
  const name = findPoolName(state, word);
  const pools: readonly P[] = state.intent.pools;
  const pool = pools.find((each) => each.name === name);
  if (pool) return pool;
  throw new ExitpoolError(
    'conflict',
    `${name} runs no exits: it leads to ${endOf(state.intent.pointers ?? {}, name)}.`,
  );
}

/** The pool of `routing.default`, or else the only one. */
export function defaultPoolOf({ setup: { config } }: Snapshot): string | undefined {
  const [only, other] = Object.keys(config.pools);
  return isWayOut(config.routing.default) ? (other ? undefined : only) : config.routing.default;
}

export function findPoolOrDefault(state: Snapshot, word: string | undefined): string {
  const name = word === undefined ? defaultPoolOf(state) : findPoolName(state, word);
  if (name !== undefined) return name;
  const { routing, pools } = state.setup.config;
  const names = someOf(Object.keys(pools), 10);
  throw new ExitpoolError(
    'bad_input',
    `routing.default is ${routing.default}, so name a pool with --pool. There are ${names}.`,
  );
}

/** A pool's name, with its label. */
export function titleOf({ setup }: Snapshot, name: string): string {
  return poolTitle(name, setup.config.pools[name]?.label);
}

/** Those that are named so; or else but for case, emoji and punctuation; or else, unless `whole`, that hold the text or each of its words. */
export function bestFits<T extends { names: readonly string[] }>(all: T[], text: string, { whole = false } = {}): T[] {
  const folded = (name: string): string => name.normalize('NFKC').replaceAll('\uFE0F', '').toLowerCase().trim();
  const bare = (name: string): string => (folded(name).match(/[\p{L}\p{N}]+/gu) ?? []).join(' ');
  const part = folded(text);
  // A flag that was typed counts.
  const letters = /\p{So}/u.test(text) ? '' : bare(text);
  const words = part.split(/\s+/);
  const tests = [
    (name: string): boolean => name === text,
    (name: string): boolean => folded(name) === part,
    (name: string): boolean => letters !== '' && bare(name) === letters,
    (name: string): boolean => !whole && folded(name).includes(part),
    (name: string): boolean => !whole && words.every((word) => folded(name).includes(word)),
  ];
  for (const test of part ? tests : []) {
    const fits = all.filter(({ names }) => names.some(test));
    if (fits.length > 0) return fits;
  }
  return [];
}

/** By its id, its slot, or its upstream's id or name. */
export function findExit<E extends Exit>(state: HasExits<E>, word: string): E {
  const { exits } = state.intent;
  const named = exits.find((exit) => exit.id === word || slotName(exit.slot) === word);
  const matches = named
    ? [named]
    : exits.filter((exit) => !isRetired(exit) && (exit.upstream.id === word || exit.upstream.name === word));
  return theOnly(matches, word, 'exit', () => exits.flatMap((exit) => [exit.id, exit.upstream.name]));
}

/** By its id or name, or by an exit that runs it. */
export function findUpstream(state: Snapshot, word: string): { id: string; name: string } {
  const { candidates } = state.setup;
  const names = new Map([...state.overrides.bans].map(([id, { name }]) => [id, name]));
  for (const { pins = [], pinNames } of state.overrides.pools.values())
    for (const id of pins) names.set(id, pinNames?.[id] ?? id);
  const unlisted = [...names].flatMap(([id, name]) => (candidates.has(id) ? [] : { id, name }));
  const exact =
    state.intent.exits.find((exit) => exit.id === word || slotName(exit.slot) === word)?.upstream ??
    candidates.get(word)?.upstream ??
    unlisted.find(({ id }) => id === word);
  if (exact) return exact;
  const listed = [...candidates.values()].map(({ upstream }) => upstream);
  const named = [listed, unlisted].map((some) => some.filter(({ name }) => name === word));
  return theOnly(named.find(({ length }) => length > 0) ?? [], word, 'upstream', () =>
    [...listed.slice(0, 2000), ...unlisted].map(({ name }) => name),
  );
}

/** The pools that have an upstream as a member, in the profile's order. */
export function poolsListing({ setup }: Snapshot, id: string): string[] {
  return [...setup.members.keys()].filter((pool) => isMember(setup, pool, id));
}

/** Those of them that do not point. */
export function poolsTaking(state: Snapshot, id: string): string[] {
  return poolsListing(state, id).filter((pool) => !points(state.intent, pool));
}

function theOnly<T extends { id: string }>(matches: T[], word: string, kind: string, known: () => string[]): T {
  const [first, second] = matches;
  if (!first) {
    // Providers put flags and numbers around a name.
    const whole = known().find((name) => name.toLowerCase().includes(word.toLowerCase()));
    const hint = whole ? ` Did you mean "${whole}"?` : didYouMean(word, known());
    throw new ExitpoolError('not_found', `There is no ${kind} "${word}".${hint}`);
  }
  if (!second) return first;
  const ids = matches.slice(0, 10).map(({ id }) => id);
  throw new ExitpoolError('bad_input', `"${word}" fits more than one ${kind}. Use an id: ${ids.join(', ')}.`);
}
