import { connect, type Socket } from 'node:net';
import type { ExitPlan } from '../../config/gateway-plan.ts';
import type { SocketAddress } from '../../lib/net/endpoint.ts';
import { RESPONSE_HEADER_BYTES } from '../../lib/net/vless.ts';
import { ignore } from '../streams.ts';
import { ReadBuffer } from './buffers.ts';

export interface AttemptEvents {
  /** Gives false while the bytes are still in use, which stops reading until the socket is resumed. */
  data(attempt: Attempt, bytes: Buffer): boolean;
  drained(): void;
  /** The answer has ended in good order. */
  ended(): void;
  /** Gives whether the bytes that it was last handed are still in use. */
  closed(attempt: Attempt, failed: boolean): boolean;
}

const NOBODY: AttemptEvents = { data: () => true, drained: ignore, ended: ignore, closed: () => false };

/** One try at HAProxy. */
export class Attempt {
  readonly startedAt = performance.now();
  readonly socket: Socket;
  /** The exit that was asked for, until HAProxy says which it took. Null when it reached none. */
  exit?: ExitPlan | null;
  /** HAProxy has said that it reached its exit. Until then a failure may be HAProxy's own. */
  hasReachedExit = false;
  /** HAProxy has said that it reached none, so nothing was sent. */
  hasReachedNone = false;
  /** It was opened beside one that still waited. */
  isRival = false;
  /** How it ended unanswered. `refused`: HAProxy itself did not take it, so nothing was sent. `dropped`: we gave it up. */
  ended?: 'closed' | 'refused' | 'dropped';
  #events: AttemptEvents;
  #isLingering = false;
  /** A core may send its response header before the site has said anything, so that is no answer yet. */
  #headerDue = RESPONSE_HEADER_BYTES;
  #isAnswered = false;

  constructor(frontend: SocketAddress, opening: Buffer, events: AttemptEvents, bufferLimit?: number) {
    this.#events = events;
    const buffer = new ReadBuffer(bufferLimit);
    const callback = (length: number): boolean => {
      const skipped = Math.min(this.#headerDue, length);
      this.#headerDue -= skipped;
      if (length === skipped) return true;
      this.#isAnswered = true;
      const bytes = buffer.bytes(length);
      const written = this.#events.data(this, skipped > 0 ? bytes.subarray(skipped) : bytes);
      buffer.afterRead(length, written);
      return written;
    };
    const socket = connect({
      ...frontend,
      allowHalfOpen: true,
      noDelay: true,
      onread: { buffer: () => buffer.next(), callback },
    });
    socket.on('drain', () => this.#events.drained());
    socket.on('end', () => (this.#isAnswered ? this.#events.ended() : socket.destroy()));
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (error.syscall === 'connect') this.ended = 'refused';
    });
    socket.on('close', (failed) => {
      if (!this.#isAnswered) this.ended ??= 'closed';
      if (!this.#events.closed(this, failed)) buffer.release();
    });
    socket.write(opening);
    this.socket = socket;
  }

  drop(): void {
    if (this.#isLingering) return;
    this.ended ??= 'dropped';
    this.socket.destroy();
  }

  /** Parts it from its connection, and tells whether an answer still comes within `ms`. */
  linger(ms: number): Promise<boolean> {
    this.#isLingering = true;
    const end = (): boolean => this.socket.destroy().destroyed;
    const timer = setTimeout(end, ms);
    this.#events = { ...NOBODY, data: end };
    return new Promise((resolve) =>
      this.socket.on('close', () => {
        clearTimeout(timer);
        resolve(this.#isAnswered);
      }),
    );
  }
}
