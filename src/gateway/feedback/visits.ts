import type { ExitPlan } from '../../config/gateway-plan.ts';
import { RecentMap } from '../../lib/recent-map.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Asker, Sender } from '../sender.ts';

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

/** What one login last met at a site. */
export class Visit {
  /** The one that the login names. */
  readonly country?: string;
  pool: string;
  exit: ExitPlan;
  isRefused = false;
  /** When feedback last moved it. */
  movedAt = -Infinity;
  #answeredAt = -Infinity;
  #overlappedAt = -Infinity;
  #refusals?: SeenRefusal[];

  constructor(pool: string, exit: ExitPlan, country?: string) {
    this.country = country;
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
  readonly #byLogin = new RecentMap<Visit>(MOST.visits);
  readonly #latest = new RecentMap<{ visit: Visit }>(MOST.visits);
  readonly #departures = new RecentMap<{ at: number }>(MOST.visits);

  find(sender: Sender, site: string): Visit | undefined {
    return this.#byLogin.get(loginKeyOf(sender, site));
  }

  /** Of a session, or of a user's traffic outside sessions, whichever country and pool its logins name. */
  latest(owner: string, session: string | undefined, site: string): Visit | undefined {
    return this.#latest.get(keyOf(owner, session, site))?.visit;
  }

  of({ sender, site }: Asker, pool: string, exit: ExitPlan): Visit {
    const visit = this.#byLogin.use(loginKeyOf(sender, site), () => new Visit(pool, exit, sender.country));
    this.#latest.use(keyOf(sender.owner, sender.session?.id, site), () => ({ visit })).visit = visit;
    return visit;
  }

  noteDeparture(asker: Asker, exit: ExitPlan): void {
    this.#departures.use(exitKeyOf(asker, exit), () => ({ at: 0 })).at = performance.now();
  }

  /** When feedback last took the session off this exit, under any of its logins. */
  departedAt(asker: Asker, exit: ExitPlan): number {
    return this.#departures.get(exitKeyOf(asker, exit))?.at ?? -Infinity;
  }
}

function keyOf(owner: string, session = '', site: string): string {
  return `${site} ${session} ${owner}`;
}

function loginKeyOf({ owner, session, country = '', pool = '' }: Sender, site: string): string {
  return `${country} ${pool} ${keyOf(owner, session?.id, site)}`;
}

function exitKeyOf({ sender, site }: Asker, { upstreamId }: ExitPlan): string {
  return `${upstreamId} ${keyOf(sender.owner, sender.session?.id, site)}`;
}
