import type { Duplex } from 'node:stream';
import { getOrInsert } from '../../lib/maps.ts';

/** This bounds the memory that strangers can take. */
const MAX_WEIGHT = 4096;

/** One client's sockets, oldest first, each with a weight for the memory that it may take. */
interface Queue {
  network: string;
  sockets: Map<Duplex, number>;
  weight: number;
}

/** The sockets that carry nothing: in a handshake, refused, or kept alive between requests. */
export class Pending {
  #weight = 0;
  readonly #byNetwork = new Map<string, Queue>();
  readonly #bySocket = new Map<Duplex, Queue>();

  add(socket: Duplex, network: string): void {
    if (this.#bySocket.has(socket)) return;
    const queue = getOrInsert(this.#byNetwork, network, () => ({ network, sockets: new Map(), weight: 0 }));
    this.#bySocket.set(socket, queue);
    this.grow(socket, 1);
  }

  /** Adds to its weight, if it is pending. */
  grow(socket: Duplex, weight: number): void {
    const queue = this.#bySocket.get(socket);
    if (!queue) return;
    queue.sockets.set(socket, (queue.sockets.get(socket) ?? 0) + weight);
    queue.weight += weight;
    this.#weight += weight;
  }

  delete(socket: Duplex): void {
    const queue = this.#bySocket.get(socket);
    if (!queue) return;
    const weight = queue.sockets.get(socket)!;
    this.#bySocket.delete(socket);
    queue.sockets.delete(socket);
    queue.weight -= weight;
    this.#weight -= weight;
    if (queue.weight === 0) this.#byNetwork.delete(queue.network);
  }

  /** Closes the oldest of whoever has the most. An honest handshake is over long before its turn comes. */
  trimTo(mostSockets: number): void {
    while (this.#weight > MAX_WEIGHT || this.#bySocket.size > mostSockets) {
      let heaviest: Queue | undefined;
      for (const queue of this.#byNetwork.values()) if (queue.weight > (heaviest?.weight ?? 0)) heaviest = queue;
      const [oldest] = heaviest!.sockets.keys();
      this.delete(oldest!.destroy());
    }
  }
}
