import { randomInt } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { RESPONSE_HEADER_BYTES } from '../net/tunnel.ts';
import type { SocketAddress } from '../topology/layout.ts';
import { ReadBuffer } from './buffers.ts';

const TICKETS = 2 ** 24;
let lastTicket = randomInt(TICKETS);

export interface AttemptEvents {
  /** Gives false while the bytes are still in use, which stops reading until the socket is resumed. */
  data(attempt: Attempt, bytes: Buffer): boolean;
  drained(): void;
  /** The answer has ended in good order. */
  ended(): void;
  /** Gives whether the bytes that it was last handed are still in use. */
  closed(attempt: Attempt, failed: boolean): boolean;
}

/** One try at HAProxy. */
export class Attempt {
  /** The source address that HAProxy is told, under which it notes the exit that it chose. */
  readonly ticket = nextTicket();
  readonly startedAt = performance.now();
  readonly socket: Socket;
  /** How it ended unanswered. `refused`: HAProxy itself did not take it, so nothing was sent. */
  ended?: 'closed' | 'refused';
  /** A core may send its response header before the site has said anything, so that much is held back. */
  #header: Buffer | undefined = Buffer.alloc(0);

  constructor(target: SocketAddress, client: string, sent: Buffer[], events: AttemptEvents) {
    const buffer = new ReadBuffer();
    const callback = (length: number, into: Uint8Array): boolean => {
      let bytes = (into as Buffer).subarray(0, length);
      if (this.#header) {
        bytes = Buffer.concat([this.#header, bytes]);
        this.#header = bytes.length <= RESPONSE_HEADER_BYTES ? bytes : undefined;
        if (this.#header) return true;
      }
      const written = events.data(this, bytes);
      buffer.afterRead(length, written);
      return written;
    };
    const socket = connect({
      ...target,
      allowHalfOpen: true,
      noDelay: true,
      onread: { buffer: buffer.next, callback },
    });
    socket.on('drain', () => events.drained());
    socket.on('end', () => (this.#header ? socket.destroy() : events.ended()));
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (error.syscall === 'connect') this.ended = 'refused';
    });
    socket.on('close', (failed) => {
      if (this.#header) this.ended ??= 'closed';
      if (!events.closed(this, failed)) buffer.release();
    });
    socket.write(Buffer.concat([Buffer.from(`PROXY TCP4 ${this.ticket} ${client} 1 1\r\n`), ...sent]));
    this.socket = socket;
  }
}

function nextTicket(): string {
  lastTicket = (lastTicket + 1) % TICKETS;
  return `10.${lastTicket >> 16}.${(lastTicket >> 8) & 255}.${lastTicket & 255}`;
}
