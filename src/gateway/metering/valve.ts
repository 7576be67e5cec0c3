import type { Duplex } from 'node:stream';
import { SECOND } from '../../lib/units.ts';
import type { Backlog, Pacer } from './pacer.ts';

/** Behind a transfer the kernel has a backlog, so each read of one brings at least this much. */
const LIGHT_BYTES = 16 * 1024;
/** Datagrams cannot be held up at their source. So much of the rate waits, and then the oldest are dropped. */
const DATAGRAM_QUEUE = { ms: 100, least: 4096, most: 256 * 1024 };

export interface Outlet {
  pass(bytes: Buffer): void;
  /** A stream's source stays paused until this call. Absent for datagrams, which pass whole or not at all. */
  resume?(): void;
}

/** One direction of a connection, which holds what is over its user's rate. */
export class Valve implements Backlog {
  isLight = true;
  readonly #pacer: Pacer;
  readonly #outlet: Outlet;
  readonly #client?: Duplex;
  #held: Buffer[] = [];
  #heldBytes = 0;
  #afterwards: (() => void)[] = [];

  /** `client` is ended if passing fails, since its stream would have a gap. */
  constructor(pacer: Pacer, outlet: Outlet, client?: Duplex) {
    this.#client = client;
    this.#pacer = pacer;
    this.#outlet = outlet;
  }

  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  /** Takes the bytes, to pass them on later. Gives false if they need not wait, and the caller passes them on itself. */
  holds(bytes: Buffer): boolean {
    const isFirst = !this.isHolding;
    if (bytes.length === 0 || (isFirst && this.#pacer.admits(bytes.length))) return false;
    this.#held.push(bytes);
    this.#heldBytes += bytes.length;
    this.isLight = (isFirst || this.isLight) && this.#heldBytes < LIGHT_BYTES;
    if (!this.#outlet.resume) this.#dropOverflow();
    if (isFirst) this.#pacer.enqueue(this);
    return true;
  }

  release(most: number): number {
    try {
      return this.#pass(most);
    } catch (error) {
      console.error(error);
      this.close();
      this.#client?.destroy();
      return 0;
    }
  }

  #pass(most: number): number {
    let passed = 0;
    while (passed < most && this.isHolding) {
      const next = this.#held.shift()!;
      const piece = this.#outlet.resume ? next.subarray(0, most - passed) : next;
      if (piece.length < next.length) this.#held.unshift(next.subarray(piece.length));
      this.#heldBytes -= piece.length;
      passed += piece.length;
      this.#outlet.pass(piece);
    }
    if (this.isHolding) return passed;
    for (const action of this.#afterwards.splice(0)) action();
    this.#outlet.resume?.();
    return passed;
  }

  defer(action: () => void): void {
    this.#afterwards.push(action);
  }

  /** Drops what it holds. */
  close(): void {
    this.#pacer.forget(this);
    this.#held = [];
    this.#heldBytes = 0;
    this.#afterwards = [];
  }

  #dropOverflow(): void {
    const { ms, least, most } = DATAGRAM_QUEUE;
    const room = Math.max(least, Math.min(most, ((this.#pacer.rate ?? Infinity) * ms) / SECOND));
    while (this.#heldBytes > room && this.#held.length > 1) {
      this.#heldBytes -= this.#held.shift()!.length;
      this.isLight = false;
    }
  }
}

/** The end of a stream must not overtake its last bytes. */
export function whenPassed(valve: Valve | undefined, action: () => void): void {
  if (valve?.isHolding) valve.defer(action);
  else action();
}
