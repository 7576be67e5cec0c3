import { SECOND } from '../../lib/units.ts';
import { Timeouts } from './timeouts.ts';

/** One site that fails on an exit is that pair's trouble. This many are the exit's. */
const MANY_SITES = 3;
/** A site that has failed on an exit that fails its checks too is not tried there again for this long. */
const FAILED_MS = 10 * SECOND;
/** None of the lists here needs to be longer. */
const MOST = 64;

/** What the gateway has found out about one exit. Times are when the evidence began. */
export class ExitEvidence {
  /** It was working after this moment. */
  workedAfter = -Infinity;
  /** It failed while another exit worked. */
  ejectedAt?: number;
  isChecking = false;
  checkedAt = -Infinity;
  /** When it was last compared with other exits on a site. */
  siteProbedAt = -Infinity;
  readonly timeouts = new Timeouts();
  /** The connections that are overdue since it last worked, each by when it opened. */
  readonly overdue = new Set<number>();
  overdueSince?: number;
  /** Sites that got no answer since its last, though they answered it before or have answered another exit. */
  readonly lostSites = new Set<string>();
  /** Sites that have been much slower than they were, since the last one that was not. */
  readonly slowerSites = new Set<string>();
  /** When each site last had a connection fail on it, since its last answer. */
  readonly #failures = new Map<string, number>();

  get hasLostSites(): boolean {
    return this.lostSites.size >= MANY_SITES;
  }

  /** It has worked, and has left no connection waiting since. */
  get hasOnlyWorked(): boolean {
    return this.workedAfter > -Infinity && this.overdueSince === undefined;
  }

  noteWork(after: number): void {
    this.workedAfter = Math.max(this.workedAfter, after);
    if (this.overdueSince === undefined) return;
    this.overdueSince = undefined;
    this.overdue.clear();
  }

  noteAnswer(): void {
    if (this.lostSites.size > 0) this.lostSites.clear();
    if (this.#failures.size > 0) this.#failures.clear();
  }

  noteOverdue(openedAt: number, now: number): void {
    this.overdueSince ??= now;
    if (this.overdue.size < MOST) this.overdue.add(openedAt);
  }

  noteLoss(site: string): void {
    if (this.lostSites.size < MOST) this.lostSites.add(site);
  }

  noteFailure(site: string, now: number): void {
    if (this.#failures.size >= MOST) this.#failures.clear();
    this.#failures.set(site, now);
  }

  hasJustFailed(site: string, now: number): boolean {
    return now - (this.#failures.get(site) ?? -Infinity) < FAILED_MS;
  }
}
