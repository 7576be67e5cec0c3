import type { Duplex } from 'node:stream';
import { ignore } from '../streams.ts';
import { TURN, type Pacer } from './pacer.ts';
import { Valve, type Outlet } from './valve.ts';

type Direction = 'up' | 'down';

/** One stream under its user's rate. */
export class Pacing {
  /** Absent until it has somewhere to go. */
  up?: Valve;
  down?: Valve;
  /** What has been charged for first bytes that have had their turn, until they are sent. */
  #prepaid?: number;
  readonly #pacers: Record<Direction, Pacer>;
  readonly #client: Duplex;

  constructor(pacers: Record<Direction, Pacer>, client: Duplex) {
    this.#pacers = pacers;
    this.#client = client;
  }

  get isLimited(): boolean {
    return this.#pacers.up.rate !== undefined;
  }

  /** Whether first bytes may have to wait. */
  get mayHold(): boolean {
    return this.isLimited || (this.#pacers.up.room?.() ?? Infinity) < TURN.leastIfLight;
  }

  get isHolding(): boolean {
    return Boolean(this.up?.isHolding || this.down?.isHolding);
  }

  /** The most that one read should bring. Under a rate, more than a turn's worth would only wait. */
  bufferLimit(limit?: number): number | undefined {
    return this.isLimited ? Math.min(limit ?? Infinity, TURN.most) : limit;
  }

  /** Waits for the turn of the first bytes, whether or not they have come, so that no exit is left waiting for them. */
  async awaitTurn(first: Buffer): Promise<void> {
    const charged = Buffer.alloc((this.#prepaid = Math.max(1, Math.min(first.length, TURN.leastIfLight))));
    await new Promise<void>((resume) => {
      const valve = (this.up = new Valve(this.#pacers.up, { pass: ignore, resume }));
      if (!valve.holds(charged)) return resume();
      this.#client.on('close', () => {
        valve.close();
        resume();
      });
    });
  }

  join(up: Outlet, down: Outlet): void {
    const client = this.#client;
    this.up = new Valve(this.#pacers.up, up, client);
    this.down = new Valve(this.#pacers.down, down, client);
    client.on('close', () => {
      this.down?.close();
      // After an orderly end, what the client sent last is still to go out.
      if (!client.readableEnded || !client.writableFinished) this.up?.close();
    });
  }

  /** The part of what the client has sent that may go now. The rest is held, and the client is paused. */
  sendable(bytes: Buffer): Buffer {
    if (bytes.length === 0) return bytes;
    let length = 0;
    if (this.#prepaid !== undefined) {
      length = Math.min(bytes.length, TURN.leastIfLight);
      this.#pacers.up.charge(length - this.#prepaid);
      this.#prepaid = undefined;
    }
    if (!this.up?.holds(length > 0 ? bytes.subarray(length) : bytes)) return bytes;
    this.#client.pause();
    return bytes.subarray(0, length);
  }
}
