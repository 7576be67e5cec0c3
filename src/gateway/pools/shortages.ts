import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { SECOND } from '../../lib/units.ts';
import type { Asker } from '../sender.ts';
import type { ExitProbes } from './exit-probes.ts';
import type { Recalls } from './recalls.ts';
import type { Roster } from './roster.ts';

/** A few of a country's dead exits are probed at a time, and the pause grows to a share of the time that it has had none. */
const LOOK = { exits: 3, restMs: SECOND, restShare: 0.1 };

interface Shortage {
  country?: string;
  needsUdp: boolean;
  since: number;
  /** When an exit first passed. The supervisor should have it back soon after, if it is there. */
  passedAt?: number;
  isLooking: boolean;
  lookedAt: number;
  turn: number;
}

/** The countries that are asked for and have no usable exit. The supervisor retries the dead too seldom for one that is wanted. */
export class Shortages {
  readonly #all = new Map<string, Shortage>();
  readonly #exitProbes: ExitProbes;
  readonly #recalls: Recalls;

  constructor(exitProbes: ExitProbes, recalls: Recalls) {
    this.#exitProbes = exitProbes;
    this.#recalls = recalls;
  }

  /** Notes that an exit is wanted. Gives for how long none has been in sight, which is no time while some are probed. */
  note(asker: Asker, roster: Roster): number {
    const [{ sender, needsUdp }, now] = [asker, performance.now()];
    const shortage = getOrInsert(this.#all, keyOf(asker), () => ({
      ...{ country: sender.country, needsUdp },
      ...{ since: now, isLooking: false, lookedAt: -Infinity, turn: 0 },
    }));
    const restMs = Math.max(LOOK.restMs, LOOK.restShare * (now - shortage.since));
    if (sender.country && !shortage.isLooking && now - shortage.lookedAt >= restMs)
      void this.#look(shortage, asker, roster);
    return shortage.isLooking ? 0 : now - (shortage.passedAt ?? shortage.since);
  }

  end(asker: Asker): void {
    if (this.#all.size > 0) this.#all.delete(keyOf(asker));
  }

  sweep(roster: Roster): void {
    for (const [key, { country, needsUdp }] of this.#all)
      if (roster.within(country, needsUdp).all.length > 0) this.#all.delete(key);
  }

  async #look(shortage: Shortage, asker: Asker, { plan }: Roster): Promise<void> {
    const { country, needsUdp } = shortage;
    const fits = (exit: ExitPlan): boolean => exit.country === country && (exit.udp || !needsUdp);
    const hasFailed = (exit: ExitPlan): boolean => exit.isDown ?? !['starting', 'out'].includes(exit.state);
    const dead = plan.exits.filter((exit) => exit.pool === plan.name && fits(exit) && hasFailed(exit));
    const due = dead.slice(0, LOOK.exits).map(() => dead[shortage.turn++ % dead.length]!);
    shortage.isLooking = due.length > 0;
    shortage.lookedAt = performance.now();
    if (await this.#exitProbes.anyInTime(due, (exit) => this.#recalls.recall(exit, asker)))
      shortage.passedAt ??= performance.now();
    Object.assign(shortage, { isLooking: false, lookedAt: performance.now() });
  }
}

function keyOf({ sender, needsUdp }: Asker): string {
  return `${sender.country} ${needsUdp}`;
}
