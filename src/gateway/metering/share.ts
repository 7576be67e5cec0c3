import { SECOND } from '../../lib/units.ts';

/** A supervisor that says nothing for this long is down, and connections go on without it. */
const ANSWER_MS = 5 * SECOND;

export interface ShareParts {
  /** The user's count. */
  counted(): number;
  /** Has the supervisor ask the other replicas for more. */
  ask(): void;
  /** There may be room again. */
  resume(): void;
}

/** The part of a user's quota that this replica may use. At its end their connections wait for more, and are not cut. */
export class Share {
  /** What they still move is direct, and so is free. */
  isBarred = false;
  readonly #parts: ShareParts;
  #endsAt: number;
  #waiting?: NodeJS.Timeout;

  constructor(parts: ShareParts) {
    this.#parts = parts;
    this.#endsAt = parts.counted();
  }

  get standing(): { room?: number; isWaiting: boolean } {
    const room = this.#endsAt < Infinity ? Math.max(0, this.#endsAt - this.#parts.counted()) : undefined;
    return { room, isWaiting: this.#waiting !== undefined };
  }

  /** For bytes that want to pass. Where there is none, it asks for more. */
  readonly room = (): number => {
    const room = this.isBarred ? Infinity : this.#endsAt - this.#parts.counted();
    if (room <= 0 && !this.#waiting) {
      this.#waiting = setTimeout(() => this.endAt(Infinity), ANSWER_MS).unref();
      this.#parts.ask();
    }
    return room;
  };

  endAt(count: number): void {
    this.#endsAt = count;
    if (count <= this.#parts.counted() && !this.isBarred) return void this.#waiting?.refresh();
    this.#waiting = void clearTimeout(this.#waiting);
    this.#parts.resume();
  }
}
