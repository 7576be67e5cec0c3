import type { ExitPlan } from '../../config/gateway-plan.ts';
import { RecentMap } from '../../lib/recent-map.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Asker } from '../sender.ts';

/** Statuses by which a site turns an address away. */
export const REFUSALS = [403, 429, 451];

const MOST = { visits: 20_000, refusals: 64 };
/** Feedback is taken to be about a refusal that is no older than this. */
const REFUSAL_MS = MINUTE;
/** For this long after two connections waited at once, the last to be answered need not be the one that is meant. */
const OVERLAP_MS = 5 * SECOND;

/** An error status that the gateway saw in plain HTTP. */
export interface SeenRefusal {
  pool: string;
  exit: ExitPlan;
  status: number;
  at: number;
  retryAfterMs?: number;
}

/** What one session, or one user's traffic outside sessions, last met at a site. */
export class Visit {
  pool: string;
  exit: ExitPlan;
  isRefused = false;
  /** When feedback last moved it. */
  movedAt = -Infinity;
  #answeredAt = -Infinity;
  #overlappedAt = -Infinity;
  #refusals?: SeenRefusal[];

  constructor(pool: string, exit: ExitPlan) {
    this.pool = pool;
    this.exit = exit;
  }

  get isConcurrent(): boolean {
    return this.#answeredAt - this.#overlappedAt < OVERLAP_MS;
  }

  noteAnswer(pool: string, exit: ExitPlan, startedAt: number, isRefused: boolean): void {
    const now = performance.now();
    if (startedAt < this.#answeredAt) this.#overlappedAt = now;
    this.#answeredAt = now;
    this.pool = pool;
    this.exit = exit;
    this.isRefused = isRefused;
  }

  noteRefusal(refusal: SeenRefusal): void {
    if ((this.#refusals ??= []).push(refusal) > MOST.refusals) this.#refusals.shift();
  }

  /** The latest that fits, which no later feedback can then be about. */
  takeRefusal(fits: (refusal: SeenRefusal) => boolean): SeenRefusal | undefined {
    const at = this.#refusals?.findLastIndex((each) => performance.now() - each.at < REFUSAL_MS && fits(each)) ?? -1;
    return at < 0 ? undefined : this.#refusals!.splice(at, 1)[0];
  }
}

/** Feedback names no exit, so this is how the gateway knows which one is meant. */
export class Visits {
  readonly #visits = new RecentMap<Visit>(MOST.visits);

  find(owner: string, session: string | undefined, site: string): Visit | undefined {
    return this.#visits.get(keyOf(owner, session, site));
  }

  of({ sender, site }: Asker, pool: string, exit: ExitPlan): Visit {
    return this.#visits.use(keyOf(sender.owner, sender.session?.id, site), () => new Visit(pool, exit));
  }
}

function keyOf(owner: string, session = '', site: string): string {
  return `${site} ${session} ${owner}`;
}
