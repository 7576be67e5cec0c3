import type { ExitPlan } from '../../config/gateway-plan.ts';
import { SECOND } from '../../lib/units.ts';
import { isAnyTrue } from '../../lib/wait.ts';
import type { Asker } from '../sender.ts';
import { anyOf, type ExitProbes } from './exit-probes.ts';
import type { SiteProbes } from './site-probes.ts';

export interface RecallsParts {
  usable(this: void): ExitPlan[];
  exitProbes: ExitProbes;
  siteProbes: SiteProbes;
  sleep(this: void, ms: number): Promise<void>;
}

/** How long it counts that no health URL has answered. Finding that out takes as long as a probe may. */
const BLIND_MS = 5 * SECOND;

/** Looks at an exit that is out of service and wanted. A health URL that is down must not keep it out. */
export class Recalls {
  readonly #parts: RecallsParts;
  #urlSearch?: Promise<number | undefined>;
  #blindUntil = -Infinity;

  constructor(parts: RecallsParts) {
    this.#parts = parts;
  }

  /** Has the exit put back if it works, and gives whether so. */
  async recall(exit: ExitPlan, asker: Asker): Promise<boolean> {
    const { exitProbes, sleep } = this.#parts;
    const passes = exitProbes.passes(exit).then((ok) => ok && exitProbes.restore(exit));
    if (await Promise.race([passes, sleep(exitProbes.limitsOf(exit).firstProbeMs)])) return true;
    return isAnyTrue([passes, this.#recallDespiteUrl(exit, asker)]);
  }

  async #recallDespiteUrl(exit: ExitPlan, asker: Asker): Promise<boolean> {
    const { exitProbes, siteProbes, usable } = this.#parts;
    // The uplink may be to blame, and the pool has its last resorts.
    if (usable().length === 0 || exitProbes.isInOutage) return false;
    const index =
      performance.now() < this.#blindUntil
        ? undefined
        : await (this.#urlSearch ??= this.#answeringUrl().finally(() => (this.#urlSearch = undefined)));
    if (index === undefined) return (await siteProbes.reachesAny(exit, asker)) && exitProbes.restore(exit, true);
    const passes = (): Promise<boolean> => exitProbes.passes(exit, index);
    return index > 0 && (await exitProbes.anyInTime([exit], passes)) && exitProbes.restore(exit);
  }

  /** The index of a health URL that exits in service pass. */
  async #answeringUrl(): Promise<number | undefined> {
    const { exitProbes, usable } = this.#parts;
    const exits = usable();
    const witnesses = [...new Set([exitProbes.lastToWork(exits), anyOf(exits)])];
    for (const index of [0, 1])
      if (await exitProbes.anyInTime(witnesses, (exit) => exitProbes.passes(exit, index))) return index;
    this.#blindUntil = performance.now() + BLIND_MS;
    return undefined;
  }
}
