/** Finds what an operator means by a word. */
import { isRetired, slotName, type Exit, type PoolIntent } from '../../../cluster/topology/intent.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text.ts';
import { isMember } from '../placement/members.ts';
import type { HasExits, Snapshot } from '../state.ts';

export function findPool<P extends PoolIntent>(state: { intent: { pools: readonly P[] } }, name: string): P {
  const { pools } = state.intent;
  const pool = pools.find((each) => each.name === name) ?? pools.find((each) => each.name === name.toLowerCase());
  if (pool) return pool;
  const names = pools.map((each) => each.name);
  throw new ExitpoolError('not_found', `There is no pool "${name}".${didYouMean(name, names)}`);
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
export function poolsTaking({ setup }: Snapshot, id: string): string[] {
  return [...setup.members.keys()].filter((pool) => isMember(setup, pool, id));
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
