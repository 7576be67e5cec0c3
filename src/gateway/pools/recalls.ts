import type { ExitPlan } from '../../config/gateway-plan.ts';
import type { Asker } from '../sender.ts';
import { isAnyTrue, type ExitProbes } from './exit-probes.ts';
import type { SiteProbes } from './site-probes.ts';

export interface RecallsParts {
  usable(this: void): ExitPlan[];
  exitProbes: ExitProbes;
  siteProbes: SiteProbes;
  sleep(this: void, ms: number): Promise<void>;
}

/** Looks at an exit that is out of service and wanted. A health URL that is down must not keep it out. */
export class Recalls {
  readonly #parts: RecallsParts;
  #urlCheck?: Promise<boolean>;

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
    const { exitProbes, siteProbes } = this.#parts;
    if (!(await (this.#urlCheck ??= this.#isUrlDown().finally(() => (this.#urlCheck = undefined))))) return false;
    if (await exitProbes.anyInTime([exit], (each) => exitProbes.passes(each, 1))) return exitProbes.restore(exit);
    return (await siteProbes.reachesAny(exit, asker)) && exitProbes.restore(exit, true);
  }

  /** With no exit in service there is no telling, and the pool has its last resorts. */
  async #isUrlDown(): Promise<boolean> {
    const { exitProbes, usable } = this.#parts;
    if (usable().length === 0 || exitProbes.isInOutage) return false;
    return !(await exitProbes.anyInTime([exitProbes.lastToWork(usable())], (exit) => exitProbes.passes(exit)));
  }
}
