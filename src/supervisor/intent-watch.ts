import type { Exit, Intent } from '../cluster/topology/intent.ts';

/** Tells whether the intent has changed, without writing out thousands of exits at every turn. */
export class IntentWatch {
  #rest = '';
  #shared: Exit[] = [];

  /** Since the last call. */
  hasChanged({ exits, cores, ...intent }: Intent): boolean {
    const shared = exits.filter((exit) => exit.shared);
    // Seats change only when exits do.
    const rest = JSON.stringify([intent, cores?.length, exits.filter((exit) => !exit.shared)]);
    const before = this.#shared;
    if (rest === this.#rest && shared.length === before.length && shared.every((exit, at) => isSame(exit, before[at]!)))
      return false;
    this.#rest = rest;
    this.#shared = shared.map((exit) => ({ ...exit }));
    return true;
  }
}

/** An exit's fields are replaced, and never changed in place. */
function isSame(exit: Exit, before: Exit): boolean {
  for (const key in exit) if (exit[key as keyof Exit] !== before[key as keyof Exit]) return false;
  return true;
}
