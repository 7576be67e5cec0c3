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

/** The fields that change in an exit's life. Each is replaced, never changed in place. A loop over them is far slower. */
function isSame(a: Exit, b: Exit): boolean {
  return (
    a.id === b.id &&
    a.phase === b.phase &&
    a.since === b.since &&
    a.weight === b.weight &&
    a.upstream === b.upstream &&
    a.country === b.country &&
    a.egress === b.egress &&
    a.timing === b.timing &&
    a.unchecked === b.unchecked &&
    a.unproven === b.unproven &&
    a.hold === b.hold &&
    a.pinned === b.pinned &&
    a.selected === b.selected &&
    a.dismissed === b.dismissed
  );
}
