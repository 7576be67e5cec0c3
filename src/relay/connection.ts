import { randomInt } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { SECOND } from '../base/units.ts';
import { RESPONSE_HEADER_BYTES } from '../net/tunnel.ts';
import type { SocketAddress } from '../topology/layout.ts';
import { ReadBuffer } from './buffers.ts';
import { Framing } from './framing.ts';
import { judgeOpening, type Opening } from './replay.ts';

/** Past any of these a connection is only passed through. */
export const LIMITS = { heldBytes: 32 * 1024, attempts: 5, totalMs: 30 * SECOND };

const TICKETS = 2 ** 24;
let lastTicket = randomInt(TICKETS);

/** One try at HAProxy. */
export interface Attempt {
  /** The source address that HAProxy is told, under which it notes the exit that it chose. */
  ticket: string;
  startedAt: number;
  /** `refused`: HAProxy itself did not take it, so nothing was sent. */
  ended?: 'closed' | 'refused';
}

export interface ConnectionEvents {
  /** The current attempt has begun, or has ended unanswered. */
  waiting(connection: Connection): void;
  answered(connection: Connection): void;
  closed(connection: Connection): void;
}

/** One connection from the entry. Until it is answered it keeps what was sent, so that it can be dialled again. */
export class Connection {
  readonly openedAt = performance.now();
  readonly framing = new Framing();
  attempt!: Attempt;
  attempts = 0;
  heardAt = 0;
  readonly #client: Socket;
  readonly #target: SocketAddress;
  readonly #events: ConnectionEvents;
  #server?: Socket;
  #sent: Buffer[] | undefined = [];
  #sentBytes = 0;
  #answered = false;

  constructor(client: Socket, target: SocketAddress, events: ConnectionEvents) {
    this.#client = client;
    this.#target = target;
    this.#events = events;
    client.on('data', (chunk) => this.#fromClient(chunk));
    client.on('end', () => (this.#server ? this.#server.end() : this.attempts === 0 && client.destroy()));
    client.on('error', ignore).on('close', (failed) => this.#clientClosed(failed));
  }

  /** What was sent so far. Once that is no longer held, nothing may be replayed. */
  get opening(): Opening {
    return this.#sent ? judgeOpening(Buffer.concat(this.#sent)) : { replay: 'never', destination: '' };
  }

  /** The entry ends its side only when the app has gone. */
  get isAbandoned(): boolean {
    return this.#client.readableEnded;
  }

  /** Drops the current attempt, if any, and sends everything again on a new one. */
  dial(): void {
    this.#server?.destroy();
    lastTicket = (lastTicket + 1) % TICKETS;
    const attempt: Attempt = {
      ticket: `10.${lastTicket >> 16}.${(lastTicket >> 8) & 255}.${lastTicket & 255}`,
      startedAt: performance.now(),
    };
    const buffer = new ReadBuffer();
    let header: Buffer = NOTHING;
    const onRead = (length: number, into: Uint8Array): boolean => {
      let bytes = (into as Buffer).subarray(0, length);
      if (!this.#answered) {
        // A core may send its response header before the site has said anything.
        bytes = Buffer.concat([header, bytes]);
        if (bytes.length <= RESPONSE_HEADER_BYTES) {
          header = bytes;
          return true;
        }
      }
      const written = this.#toClient(bytes);
      buffer.afterRead(length, written);
      return written;
    };
    const server = connect({
      ...this.#target,
      allowHalfOpen: true,
      noDelay: true,
      onread: { buffer: buffer.next, callback: onRead },
    });
    server.on('drain', () => this.#client.resume());
    server.on('end', () => (this.#answered ? this.#client.end() : server.destroy()));
    server.on('error', (error: NodeJS.ErrnoException) => {
      if (error.syscall === 'connect') attempt.ended = 'refused';
    });
    server.on('close', (failed) => {
      if (this.#client.writableLength === 0) buffer.release();
      if (this.#server === server) this.#serverClosed(failed);
    });
    this.#server = server;
    this.attempt = attempt;
    this.attempts++;
    server.write(Buffer.concat([Buffer.from(`PROXY TCP4 ${attempt.ticket} 127.0.0.1 1 1\r\n`), ...(this.#sent ?? [])]));
    if (this.#client.readableEnded) server.end();
    this.#client.resume();
    this.#events.waiting(this);
  }

  /** Gives up the right to redial. */
  passThrough(): void {
    this.#sent = undefined;
    if (this.attempt.ended) this.close();
  }

  close(): void {
    this.#client.destroy();
  }

  #fromClient(chunk: Buffer): void {
    this.#sent?.push(chunk);
    this.#sentBytes += chunk.length;
    if (this.attempts === 0) this.dial();
    else if (this.#server?.write(chunk) !== true) this.#client.pause();
    // Between attempts the client is paused, so at most one more chunk is held.
    if (this.#sentBytes > LIMITS.heldBytes && this.#server) this.#sent = undefined;
  }

  /** False when the client has yet to take the bytes. Reading then waits, as their buffer is still in use. */
  #toClient(bytes: Buffer): boolean {
    if (this.framing.isWatched) {
      this.framing.take(this.#answered ? bytes : bytes.subarray(RESPONSE_HEADER_BYTES));
      this.heardAt = performance.now();
    }
    if (!this.#answered) {
      this.#answered = true;
      this.#sent = undefined;
      this.#events.answered(this);
    }
    this.#client.write(bytes, this.#resumeServer);
    return this.#client.writableLength === 0;
  }

  readonly #resumeServer = (): void => {
    if (this.#client.writableLength === 0) this.#server?.resume();
  };

  #serverClosed(failed: boolean): void {
    this.#server = undefined;
    if (this.#answered) {
      if (failed) this.#client.destroySoon();
    } else if (this.#sent && !this.#client.destroyed) {
      this.attempt.ended ??= 'closed';
      this.#events.waiting(this);
    } else {
      this.close();
    }
  }

  #clientClosed(failed: boolean): void {
    // After an orderly end, what the client sent last may still be on its way.
    if (this.#answered && !failed && this.#client.readableEnded) this.#server?.destroySoon();
    else this.#server?.destroy();
    this.#events.closed(this);
  }
}

const NOTHING = Buffer.alloc(0);

function ignore(): void {}
