/** Fewer answers than this say little about a site's pace. */
const ENOUGH = 3;
const FELT_MS = 300;
/** The slowest answer counts for this much less with each new one. */
const FADE = 0.97;

/** How long one site takes to answer through the exit that it keeps. */
export class AnswerTimes {
  count = 0;
  /** When the latest answered attempt began. */
  answeredAfter = -Infinity;
  slowestMs = 0;
  /** Its latest connection to end was answered. */
  isAnswering = false;
  #fastestMs = Infinity;

  /** Gives how the answer compares with the earlier ones, where that is clear. */
  note(ms: number, startedAt: number): 'slower' | 'usual' | undefined {
    const isKnown = this.count++ >= ENOUGH;
    const [isSlower, isUsual] = [ms > 1.25 * this.slowestMs + FELT_MS, ms < this.#fastestMs + FELT_MS];
    this.isAnswering = true;
    this.answeredAfter = Math.max(this.answeredAfter, startedAt);
    this.slowestMs = Math.max(ms, FADE * this.slowestMs);
    this.#fastestMs = Math.min(ms, this.#fastestMs);
    if (isKnown && isSlower) return 'slower';
    return isKnown && isUsual ? 'usual' : undefined;
  }

  noteFailure(): void {
    this.isAnswering = false;
  }
}
