/** Loads the rule sets that rules name, and words what the user should hear of them. */
import { ExitpoolError } from '../lib/errors.ts';
import { printable, someOf } from '../lib/text.ts';
import { setsNamedIn } from '../routing/routes.ts';
import { sizeOf } from '../routing/sets/content.ts';
import { loadSet, type LoadedSet, type SetOptions } from '../routing/sets/load.ts';
import type { Config } from './config.ts';

export type LoadedSets = ReadonlyMap<string, LoadedSet>;

const MAX_CAUSES_TOLD = 20;
const MAX_LINES_TOLD = 50;

export async function loadRuleSets(
  { ruleSets, rules }: Config['routing'],
  options: SetOptions,
  before?: LoadedSets,
): Promise<LoadedSets> {
  const load = async (name: string): Promise<[string, LoadedSet]> => {
    const loaded = await loadSet(ruleSets[name]!, options, before?.get(name)?.copy).catch((error: unknown) => {
      throw error instanceof ExitpoolError ? new ExitpoolError(error.code, `${keyOf(name)}: ${error.message}`) : error;
    });
    return [name, loaded];
  };
  return new Map(await Promise.all(setsNamedIn(rules).map(load)));
}

/** Why each set that is not at hand is not. */
export function missingSets(sets: LoadedSets): string[] {
  return [...sets].flatMap(([name, { copy, error }]) =>
    copy ? [] : `${keyOf(name)} ${error ? `could not be fetched (${error})` : 'has not been fetched yet'}`,
  );
}

/** `unknown` has the causes of lines whose lists do not exist. */
export function notesOnSet(
  name: string,
  { copy, error }: LoadedSet,
  isInline: boolean,
  unknown: [cause: string, numbers: number[]][],
): string[] {
  if (!copy) return [];
  const unit = isInline ? 'item' : 'line';
  const say = ([cause, numbers]: [string, number[]]): string => {
    const which = someOf(numbers.map(String), MAX_LINES_TOLD);
    return `${numbers.length > 1 ? `${unit}s ${which} are` : `${unit} ${which} is`} left out: ${cause}`;
  };
  const causes = [...copy.leftOut, ...unknown];
  const others = causes.splice(MAX_CAUSES_TOLD).flatMap(([, numbers]) => numbers);
  if (others.length > 0) causes.push(['there are further causes', others]);
  const stale = error ? [`cannot be refreshed, so the last good copy stays in use: ${error}`] : [];
  const empty = !isInline && sizeOf(copy) === 0 && causes.length === 0 ? ['is empty, so it matches nothing'] : [];
  return [...stale, ...empty, ...causes.map(say)].map((note) => printable(`${keyOf(name)}: ${note}`));
}

function keyOf(name: string): string {
  return `routing.ruleSets.${name}`;
}
