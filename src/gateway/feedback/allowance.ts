import { RecentMap } from '../../lib/recent-map.ts';
import { SECOND } from '../../lib/units.ts';

const MOST_KEPT = 20_000;

/** A token bucket for each key: so many at once, and so many a second after that. */
export class Allowance {
  readonly #burst: number;
  readonly #perSecond: number;
  readonly #buckets = new RecentMap<{ left: number; at: number }>(MOST_KEPT);

  constructor(burst: number, perSecond: number) {
    this.#burst = burst;
    this.#perSecond = perSecond;
  }

  /** Gives whether there was one to take. */
  take(key: string): boolean {
    const now = performance.now();
    const bucket = this.#buckets.use(key, () => ({ left: this.#burst, at: now }));
    bucket.left = Math.min(this.#burst, bucket.left + ((now - bucket.at) / SECOND) * this.#perSecond);
    bucket.at = now;
    if (bucket.left < 1) return false;
    bucket.left--;
    return true;
  }
}
