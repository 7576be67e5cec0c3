import { MINUTE, SECOND } from '../../lib/units.ts';

/** Four sites that used to answer are enough. Dead names are common, so of others it takes sixteen. */
const WEIGHT = { usedToAnswer: 4, other: 1, enough: 16 };
const LASTS_MS = { least: 1.5 * SECOND, withoutNews: MINUTE };

/** The sites that exits have left unanswered while passing their probes, since the pool's last answer. */
export class UnansweredSites {
  readonly #weights = new Map<string, number>();
  #weight = 0;
  #answeredAt = -Infinity;
  #since = Infinity;
  #notedAt = -Infinity;

  /** How many, once they are too many to be the sites' own fault. Else 0. */
  get count(): number {
    const now = performance.now();
    const lasts = now - this.#since >= LASTS_MS.least && now - this.#notedAt < LASTS_MS.withoutNews;
    return lasts && this.#weight >= WEIGHT.enough ? this.#weights.size : 0;
  }

  note(site: string, openedAt: number, usedToAnswer: boolean): void {
    if (openedAt < this.#answeredAt) return;
    if (performance.now() - this.#notedAt > LASTS_MS.withoutNews) this.#clear();
    this.#notedAt = performance.now();
    if (this.#weight >= WEIGHT.enough) return;
    const before = this.#weights.get(site) ?? 0;
    const weight = Math.max(before, usedToAnswer ? WEIGHT.usedToAnswer : WEIGHT.other);
    this.#weights.set(site, weight);
    this.#weight += weight - before;
    this.#since = Math.min(this.#since, openedAt);
  }

  noteAnswer(): void {
    this.#answeredAt = performance.now();
    if (this.#weight > 0) this.#clear();
  }

  #clear(): void {
    this.#weights.clear();
    this.#weight = 0;
    this.#since = Infinity;
  }
}
