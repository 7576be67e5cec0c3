import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { ExitOutcomes, PoolOutcomes, Report } from '../messages.ts';

/** A report tells the share of losses well enough with this many. */
const MAX_LOSSES = 100;

type ExitCounts = Omit<ExitOutcomes, 'workedAgoMs'> & { workedAfter?: number };

/** Counts what becomes of connections, for the supervisor. */
export class Outcomes {
  readonly #report: (report: Report) => void;
  readonly #exits = new Map<string, ExitCounts>();
  readonly #pools = new Map<string, PoolOutcomes>();

  constructor(report: (report: Report) => void) {
    this.#report = report;
  }

  ofExit({ id: exit }: ExitPlan): ExitCounts {
    return getOrInsert(this.#exits, exit, () => ({
      exit,
      ...{ answered: 0, reset: 0, silent: 0, stalled: 0 },
      ...{ answerMs: 0, losses: [], slowerSites: 0 },
    }));
  }

  ofPool(pool: string): PoolOutcomes {
    return getOrInsert(this.#pools, pool, () => ({ pool, answered: 0, failed: 0, siteFailed: 0, waiting: 0 }));
  }

  noteAnswer(exit: ExitPlan, ms: number, startedAt: number, slowerSites: number): void {
    const counts = this.ofExit(exit);
    counts.answered++;
    counts.answerMs += ms;
    counts.fastestMs = Math.min(counts.fastestMs ?? ms, ms);
    counts.workedAfter = Math.max(counts.workedAfter ?? startedAt, startedAt);
    counts.slowerSites = slowerSites;
  }

  flush(): void {
    if (this.#exits.size === 0 && this.#pools.size === 0) return;
    const exits = [...this.#exits.values()].map(({ workedAfter, losses, ...counts }) => ({
      ...counts,
      losses: losses.slice(0, MAX_LOSSES),
      workedAgoMs: workedAfter && performance.now() - workedAfter,
    }));
    this.#report({ type: 'outcomes', exits, pools: [...this.#pools.values()] });
    this.#exits.clear();
    this.#pools.clear();
  }
}
