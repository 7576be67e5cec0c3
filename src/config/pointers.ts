/** A pool may point at another, at `direct` or at `reject`. It runs nothing meanwhile. */
import { isWayOut } from '../routing/rule.ts';

/** By the name of the pool that points. */
export type Pointers = Readonly<Record<string, string>>;

/** As the profile has them. Any other `select` names a server. */
export function pointersOf(pools: Readonly<Record<string, { select?: string }>>): Pointers {
  return Object.fromEntries(
    Object.entries(pools).flatMap(([name, { select }]) =>
      select !== undefined && (isWayOut(select) || Object.hasOwn(pools, select)) ? [[name, select]] : [],
    ),
  );
}

/** Where a pool leads, step by step. A loop ends with the first name that comes again. */
export function pathFrom(pointers: Pointers, name: string): string[] {
  const path = [name];
  for (let at = name; Object.hasOwn(pointers, at) && path.indexOf(at) === path.length - 1;)
    path.push((at = pointers[at]!));
  return path.slice(1);
}

export function endOf(pointers: Pointers, name: string): string {
  return pathFrom(pointers, name).at(-1) ?? name;
}

/** In words, if the pool leads back to itself. */
export function loopFrom(pointers: Pointers, name: string): string | undefined {
  const path = pathFrom(pointers, name);
  return path.at(-1) === name ? [name, ...path].join(' -> ') : undefined;
}

export function withoutPointing<T>(pools: Readonly<Record<string, T>>, pointers: Pointers): Record<string, T> {
  return Object.fromEntries(Object.entries(pools).filter(([name]) => !Object.hasOwn(pointers, name)));
}
