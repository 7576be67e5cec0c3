/** Finds what an operator means by a word. */
import { slotName, type Exit, type PoolIntent } from '../../../cluster/topology/intent.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text.ts';
import type { State } from '../state.ts';

export function findPool(state: State, name: string): PoolIntent {
  const pool =
    state.intent.pools.find((each) => each.name === name) ??
    state.intent.pools.find((each) => each.name === name.toLowerCase());
  if (pool) return pool;
  throw new ExitpoolError(
    'not_found',
    `There is no pool "${name}".${didYouMean(
      name,
      state.intent.pools.map((each) => each.name),
    )}`,
  );
}

/** By its id, its slot, or its upstream's id or name. */
export function findExit(state: State, word: string): Exit {
  const { exits } = state.intent;
  const named = exits.find((exit) => exit.id === word || slotName(exit.slot) === word);
  const matches = named
    ? [named]
    : exits.filter(({ upstream, retired }) => !retired && (upstream.id === word || upstream.name === word));
  return theOnly(matches, word, 'exit', () => exits.flatMap((exit) => [exit.id, exit.upstream.name]));
}

/** By its id or name, or by an exit that runs it. */
export function findUpstream(state: State, word: string): { id: string; name: string } {
  const { candidates } = state.setup;
  const banned = [...state.overrides.bans].map(([id, { name }]) => ({ id, name }));
  const exact =
    state.intent.exits.find((exit) => exit.id === word || slotName(exit.slot) === word)?.upstream ??
    candidates.get(word)?.upstream ??
    banned.find(({ id }) => id === word);
  if (exact) return exact;
  const all = [
    ...[...candidates.values()].map(({ upstream }) => upstream),
    ...banned.filter(({ id }) => !candidates.has(id)),
  ];
  return theOnly(
    all.filter(({ name }) => name === word),
    word,
    'upstream',
    () => all.slice(0, 2000).map(({ name }) => name),
  );
}

function theOnly<T extends { id: string }>(matches: T[], word: string, kind: string, known: () => string[]): T {
  if (matches.length === 1) return matches[0]!;
  if (matches.length === 0)
    throw new ExitpoolError('not_found', `There is no ${kind} "${word}".${didYouMean(word, known())}`);
  throw new ExitpoolError(
    'bad_input',
    `"${word}" fits more than one ${kind}. Use an id: ${matches
      .slice(0, 10)
      .map(({ id }) => id)
      .join(', ')}.`,
  );
}
