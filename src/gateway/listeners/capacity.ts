import type { Duplex } from 'node:stream';
import { connectionRoom, KEPT_DESCRIPTORS, MAX_DESCRIPTORS } from '../../lib/open-files.ts';
import { Refusal } from '../refusal.ts';
import { Pending } from './pending.ts';

/** The last sixteenth of the room is for those who hold less than a quarter of what is left. */
const RESERVE = { ofRoom: 1 / 16, ofFree: 1 / 4 };

/** Shares the descriptors out, so that no client takes them all. Each socket is either pending or held by somebody. */
export class Capacity {
  readonly #descriptors: number;
  readonly #room: number;
  readonly #pending = new Pending();
  readonly #holders = new Map<Duplex, string>();
  readonly #held = new Map<string, number>();

  constructor(fileLimit: number) {
    this.#descriptors = Math.min(fileLimit, MAX_DESCRIPTORS);
    this.#room = connectionRoom(fileLimit);
  }

  /** The socket waits for a request, its first or its next. */
  wait(socket: Duplex, network: string): void {
    if (socket.destroyed) return;
    this.#letGo(socket);
    this.#pending.add(socket, network);
    this.#trim();
  }

  /** While it is pending, it counts as so many more sockets. */
  weigh(socket: Duplex, weight: number): void {
    this.#pending.grow(socket, weight);
    this.#trim();
  }

  /** Counts the stream as one of `holder`'s connections, or gives why there is no room for it. */
  hold(stream: Duplex, holder: string): Refusal | undefined {
    if (stream.destroyed || this.#holders.has(stream)) return undefined;
    const [held, free] = [this.#held.get(holder) ?? 0, this.#room - this.#holders.size];
    if (free <= RESERVE.ofRoom * this.#room && held >= RESERVE.ofFree * free)
      return new Refusal(
        'tooMany',
        `the gateway has room for ${this.#room} connections, and ${holder} has ${held}, counting those that it has closed and their sites have not`,
      );
    this.#pending.delete(stream);
    this.#holders.set(stream, holder);
    this.#held.set(holder, held + 1);
    this.#trim();
    return undefined;
  }

  /** Call it once the stream has closed. */
  release(stream: Duplex): void {
    this.#letGo(stream);
    this.#pending.delete(stream);
  }

  #letGo(stream: Duplex): void {
    const holder = this.#holders.get(stream);
    if (holder === undefined) return;
    this.#holders.delete(stream);
    const held = this.#held.get(holder)! - 1;
    if (held > 0) this.#held.set(holder, held);
    else this.#held.delete(holder);
  }

  #trim(): void {
    const unused = this.#descriptors - 2 * this.#holders.size;
    this.#pending.trimTo(Math.max(unused - KEPT_DESCRIPTORS.own, unused / 2));
  }
}
