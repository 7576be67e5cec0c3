import type { Duplex } from 'node:stream';
import { getOrInsert } from '../../lib/maps.ts';

/** One client's sockets, oldest first, with the requests that each has in memory. */
interface Queue {
  network: string;
  sockets: Map<Duplex, number>;
  size: number;
}

/** The sockets that carry nothing: in a handshake, refused, or kept alive between requests. */
export class Pending {
  #size = 0;
  readonly #byNetwork = new Map<string, Queue>();
  readonly #bySocket = new Map<Duplex, Queue>();

  add(socket: Duplex, network: string): void {
    if (this.#bySocket.has(socket)) return;
    const queue = getOrInsert(this.#byNetwork, network, () => ({ network, sockets: new Map(), size: 0 }));
    this.#bySocket.set(socket, queue);
    this.grow(socket);
  }

  /** Counts it once more, if it is pending. */
  grow(socket: Duplex): void {
    const queue = this.#bySocket.get(socket);
    if (!queue) return;
    queue.sockets.set(socket, (queue.sockets.get(socket) ?? 0) + 1);
    queue.size++;
    this.#size++;
  }

  delete(socket: Duplex): void {
    const queue = this.#bySocket.get(socket);
    if (!queue) return;
    const size = queue.sockets.get(socket)!;
    this.#bySocket.delete(socket);
    queue.sockets.delete(socket);
    queue.size -= size;
    this.#size -= size;
    if (queue.size === 0) this.#byNetwork.delete(queue.network);
  }

  /** Closes the oldest of whoever has the most. An honest handshake is over long before its turn comes. */
  trimTo(most: number): void {
    while (this.#size > most) {
      let longest: Queue | undefined;
      for (const queue of this.#byNetwork.values()) if (queue.size > (longest?.size ?? 0)) longest = queue;
      const [oldest] = longest!.sockets.keys();
      this.delete(oldest!.destroy());
    }
  }
}
