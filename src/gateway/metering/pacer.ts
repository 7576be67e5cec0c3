import { SECOND } from '../../lib/units.ts';

/** Bytes that wait for their turn. */
export interface Backlog {
  readonly isHolding: boolean;
  /** It holds a request, a small answer or a keystroke, and not part of a transfer. */
  readonly isLight: boolean;
  /** Passes about so many on, and gives how many. It never throws, which would stop everybody's turns. */
  release(most: number): number;
}

/** What one gateway takes of a rate. Those of several can be added up. */
export interface Demand {
  /** Bytes a second, of late. */
  speed: number;
  /** The connections that would take more. */
  waiting: number;
}

/** A turn lasts this long, within these sizes. A light one has room for a whole ClientHello. */
export const TURN = { ms: 10, least: 1024, leastIfLight: 4096, most: 64 * 1024 };
/** Unused time is kept for this long, which makes up for a late timer. */
const BURST_MS = 100;
const SPEED_SPAN_MS = 250;
/** A gateway that has said nothing for this long takes nothing. */
export const ELSEWHERE_HOLDS_MS = 2 * SECOND;

/**
 * One user's rate in one direction: a token bucket, which those who wait draw on in turn.
 * Light backlogs go first, for up to half of it, so they neither queue behind transfers nor starve them.
 */
export class Pacer {
  /** How many bytes may pass whatever the rate. Call `resume` when that has grown. */
  room?: () => number;
  #rate?: number;
  /** Below zero after a turn that took more than there was. */
  #tokens = 0;
  #filledAt = 0;
  #speed = 0;
  #elsewhere?: Demand & { at: number };
  readonly #light = new Set<Backlog>();
  readonly #heavy = new Set<Backlog>();
  /** The bytes that heavy backlogs are owed for the last light turn. */
  #lightLead = 0;
  #timer?: NodeJS.Timeout;

  /** Bytes a second; undefined for no limit. */
  get rate(): number | undefined {
    return this.#rate;
  }

  set rate(rate: number | undefined) {
    if (rate === this.#rate) return;
    this.#rate = rate;
    this.#tokens = ((rate ?? 0) * BURST_MS) / SECOND;
    this.#filledAt = performance.now();
    this.#timer = void clearTimeout(this.#timer);
    this.#schedule();
  }

  get demand(): Demand {
    this.#fill();
    return { speed: Math.round(this.#speed), waiting: this.#waiting };
  }

  /** What the other gateways take of the same rate. */
  set elsewhere(demand: Demand) {
    this.#fill();
    this.#elsewhere = { ...demand, at: performance.now() };
  }

  /** Whether so many bytes may pass at once. If so, they are charged. */
  admits(bytes: number): boolean {
    if (this.room && bytes > this.room()) return false;
    if (this.#rate === undefined) return true;
    if (this.#waiting > 0) return false;
    this.#fill();
    if (this.#tokens < 0 || bytes > this.#tokens + TURN.leastIfLight) return false;
    this.charge(bytes);
    return true;
  }

  charge(bytes: number): void {
    if (this.#rate === undefined) return;
    this.#tokens -= bytes;
    this.#speed += (bytes * SECOND) / SPEED_SPAN_MS;
  }

  /** Its turns come later, never within this call. */
  enqueue(backlog: Backlog): void {
    (backlog.isLight ? this.#light : this.#heavy).add(backlog);
    this.#schedule();
  }

  resume(): void {
    this.#schedule();
  }

  forget(backlog: Backlog): void {
    this.#light.delete(backlog);
    this.#heavy.delete(backlog);
  }

  get #hasWork(): boolean {
    return this.#waiting > 0 && (this.room?.() ?? 1) > 0;
  }

  get #waiting(): number {
    return this.#light.size + this.#heavy.size;
  }

  /** What other gateways leave, and at least the part that is due to the connections here. */
  get #ownRate(): number {
    const [rate = Infinity, others] = [this.#rate, this.#elsewhere];
    if (!others || performance.now() - others.at > ELSEWHERE_HOLDS_MS) return rate;
    const here = Math.max(1, this.#waiting);
    return Math.max(rate - others.speed, (rate * here) / (here + Math.max(1, others.waiting)));
  }

  #fill(): void {
    if (this.#rate === undefined) return;
    const [now, rate] = [performance.now(), this.#ownRate];
    const elapsed = now - this.#filledAt;
    this.#filledAt = now;
    this.#tokens = Math.min(this.#tokens + (rate * elapsed) / SECOND, (rate * BURST_MS) / SECOND);
    this.#speed *= Math.exp(-elapsed / SPEED_SPAN_MS);
  }

  #schedule(): void {
    if (this.#timer || !this.#hasWork) return;
    const dueMs = (-this.#tokens * SECOND) / this.#ownRate;
    // The rate that is left here may grow meanwhile.
    this.#timer = setTimeout(this.#serve, Math.max(1, Math.min(BURST_MS, Math.ceil(dueMs))));
  }

  readonly #serve = (): void => {
    this.#fill();
    const turn = Math.min(TURN.most, Math.round(((this.#rate ?? Infinity) * TURN.ms) / SECOND));
    while (this.#tokens >= 0 && this.#hasWork) {
      const isLight = this.#heavy.size === 0 || (this.#light.size > 0 && this.#lightLead <= 0);
      const backlog = (isLight ? this.#light : this.#heavy).values().next().value!;
      this.forget(backlog);
      const bytes = backlog.release(
        Math.max(Math.min(turn, this.room?.() ?? turn), isLight ? TURN.leastIfLight : TURN.least),
      );
      this.charge(bytes);
      this.#lightLead = isLight ? bytes : this.#lightLead - bytes;
      if (backlog.isHolding) this.enqueue(backlog);
    }
    this.#timer = undefined;
    this.#schedule();
  };
}
