import { rekey } from '../../lib/maps.ts';
import { AnswerTimes } from './answer-times.ts';

const MAX_SITES = 200_000;
/** How long a site's connections wait for HAProxy to place the first of them. */
const PLACING_MS = 250;

export interface Placement {
  /** The exit's id. */
  exit: string;
  placedAt: number;
  usedAt: number;
  times: AnswerTimes;
  answeredAt: number;
  /** It has had several connections waiting at once, on this exit or an earlier one. */
  isConcurrent: boolean;
}

/** A placement as another process can take it: with how long ago it was made and last used. */
export type KeptPlacement = [key: string, exit: string, ageMs: number, idleMs: number];

/** Which exit each site, or each client, keeps in one pool. */
export class Placements {
  /** The least recently used comes first. */
  readonly #placements = new Map<string, Placement>();
  readonly #arrivals = new Map<string, { since: number; waiters: (() => void)[] }>();

  /** The most recently used comes last. */
  get keys(): string[] {
    return [...this.#placements.keys()];
  }

  peek(key: string): Placement | undefined {
    return this.#placements.get(key);
  }

  /** Counts as a use. */
  find(key: string): Placement | undefined {
    const placement = this.#placements.get(key);
    if (!placement) return undefined;
    placement.usedAt = performance.now();
    this.#placements.delete(key);
    this.#placements.set(key, placement);
    return placement;
  }

  /** Browsers open several connections to a new site at once. All but the first wait for its exit. */
  arrive(key: string): void {
    if (!this.isPlacing(key)) this.#arrivals.set(key, { since: performance.now(), waiters: [] });
  }

  isPlacing(key: string): boolean {
    return performance.now() - (this.#arrivals.get(key)?.since ?? -Infinity) < PLACING_MS;
  }

  whenPlaced(key: string): Promise<void> {
    return new Promise((resolve) => {
      this.#arrivals.get(key)?.waiters.push(resolve);
      setTimeout(resolve, PLACING_MS);
    });
  }

  /** Without an exit, it only lets the waiting connections go on. */
  place(key: string, exit: string | undefined): void {
    const before = this.#placements.get(key);
    if (exit !== undefined && before?.exit !== exit) {
      const now = performance.now();
      const { answeredAt = -Infinity, isConcurrent = false } = before ?? {};
      this.#placements.set(key, {
        exit,
        placedAt: now,
        usedAt: now,
        times: new AnswerTimes(),
        answeredAt,
        isConcurrent,
      });
    }
    for (const waiter of this.#arrivals.get(key)?.waiters ?? []) waiter();
    this.#arrivals.delete(key);
  }

  noteAnswer(key: string, startedAt: number): void {
    const placement = this.#placements.get(key);
    if (!placement) return;
    placement.isConcurrent ||= startedAt < placement.answeredAt;
    placement.answeredAt = performance.now();
  }

  /** Forgets an exit's sites that have been idle so long, and gives how many it has left. */
  release(exit: string, idleMs: number): number {
    const now = performance.now();
    let left = 0;
    for (const [key, placement] of this.#placements) {
      if (placement.exit !== exit) continue;
      if (now - placement.usedAt >= idleMs) this.#placements.delete(key);
      else left++;
    }
    return left;
  }

  usedWithin(ms: number): KeptPlacement[] {
    const now = performance.now();
    const kept: KeptPlacement[] = [];
    for (const [key, { exit, placedAt, usedAt }] of this.#placements)
      if (now - usedAt <= ms) kept.push([key, exit, Math.round(now - placedAt), Math.round(now - usedAt)]);
    return kept;
  }

  adopt(kept: KeptPlacement[]): void {
    const now = performance.now();
    for (const [key, exit, ageMs, idleMs] of kept) {
      this.place(key, exit);
      Object.assign(this.find(key)!, { placedAt: now - ageMs, usedAt: now - idleMs });
    }
  }

  rename(nameOf: (key: string) => string): void {
    rekey(this.#placements, nameOf);
  }

  clear(): void {
    this.#placements.clear();
  }

  sweep(keepMs: number): void {
    const now = performance.now();
    for (const [key, { usedAt }] of this.#placements) {
      if (now - usedAt < keepMs && this.#placements.size <= MAX_SITES) return;
      this.#placements.delete(key);
    }
  }
}
