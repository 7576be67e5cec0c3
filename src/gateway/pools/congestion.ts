import { SECOND } from '../../lib/units.ts';

/** One slow site is that site's affair. This many in a row are the machine's or the link's. */
const SITES = 4;
const FRESH_MS = 5 * SECOND;

/** Notices when all of a pool's answers come late. More attempts would then only lengthen the queue that they wait in. */
export class Congestion {
  /** The latest answer of each of the latest sites, oldest first. */
  readonly #answers = new Map<string, { ms: number; at: number }>();

  noteAnswer(site: string, ms: number, at: number): void {
    this.#answers.delete(site);
    this.#answers.set(site, { ms, at });
    if (this.#answers.size > SITES) this.#answers.delete(this.#answers.keys().next().value!);
  }

  /** How long even the quickest of those sites has just taken. */
  delayMs(now: number): number {
    const fresh = [...this.#answers.values()].filter(({ at }) => now - at < FRESH_MS);
    return fresh.length < SITES ? 0 : Math.min(...fresh.map(({ ms }) => ms));
  }
}
