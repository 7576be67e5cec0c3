import { randomBytes } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';

/** HAProxy has tried its last exit by then, so the datagram is lost. */
const LONGEST_WAIT_MS = 6 * SECOND;
const RECEIVE_BUFFER_BYTES = 4 * 2 ** 20;

/** `server` is null when HAProxy reached none, and undefined when it never said. */
export type OnPick = (server: string | null | undefined) => void;

/** Hears from HAProxy which exit took each attempt: a log line of the attempt's ticket, the server and its connect time. */
export class Picks {
  /** Anybody on this machine can send a datagram, but cannot guess this. */
  readonly prefix = randomBytes(6).toString('hex');
  socket?: Socket;
  /** Gets the lines that are about another gateway's attempts. */
  onStray?: (line: string) => void;
  readonly #awaited = new Map<string, { since: number; onPick: OnPick }>();
  #issued = 0;

  async open({ host, port }: Endpoint): Promise<void> {
    const socket = createSocket({ type: 'udp4', recvBufferSize: RECEIVE_BUFFER_BYTES });
    this.adopt(socket);
    await once(socket.bind(port, host), 'listening');
  }

  adopt(socket: Socket): void {
    this.socket = socket.unref().on('message', (line) => this.hear(line.toString('latin1')));
  }

  close(): void {
    this.onStray = this.socket = void this.socket?.close();
  }

  hear(line: string): void {
    if (!line.startsWith(this.prefix)) return this.onStray?.(line);
    const [ticket = '', server = '', connectMs = ''] = line.split(' ');
    this.#settle(ticket, parseInt(connectMs) >= 0 ? server : null);
  }

  /** Gives the ticket for an attempt. */
  expect(onPick: OnPick): string {
    const ticket = this.prefix + (++this.#issued).toString(36);
    this.#awaited.set(ticket, { since: performance.now(), onPick });
    return ticket;
  }

  sweep(): void {
    for (const [ticket, { since }] of this.#awaited) {
      if (performance.now() - since < LONGEST_WAIT_MS) return;
      this.#settle(ticket, undefined);
    }
  }

  #settle(ticket: string, server: string | null | undefined): void {
    const awaited = this.#awaited.get(ticket);
    this.#awaited.delete(ticket);
    awaited?.onPick(server);
  }
}
