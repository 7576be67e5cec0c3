import type { Socket } from 'node:net';
import { SECOND } from '../base/units.ts';
import { RESPONSE_HEADER_BYTES } from '../net/tunnel.ts';
import type { SocketAddress } from '../topology/layout.ts';
import { Attempt, type AttemptEvents } from './attempt.ts';
import { Framing } from './framing.ts';
import { headerOf, judgeOpening, type Opening } from './replay.ts';
import { ID_END, type Meter, type Pass } from './meter.ts';

/** Past any of these a connection is only passed through. */
export const LIMITS = { heldBytes: 32 * 1024, attempts: 5, totalMs: 30 * SECOND };

export interface ConnectionEvents {
  /** The current attempt has begun, or has ended unanswered. */
  waiting(connection: Connection): void;
  answered(connection: Connection): void;
  closed(connection: Connection): void;
}

/** One connection from the entry. Until it is answered it keeps what was sent, so that it can be dialled again. */
export class Connection implements AttemptEvents {
  readonly openedAt = performance.now();
  readonly framing = new Framing();
  attempt!: Attempt;
  attempts = 0;
  /** Whether `attempt` is a later one than the first. */
  redialled = false;
  heardAt = 0;
  readonly #client: Socket;
  readonly #target: SocketAddress;
  readonly #events: ConnectionEvents;
  /** A second attempt beside `attempt`. The first to be answered stays. */
  #rival?: Attempt;
  #sent: Buffer[] | undefined = [];
  #sentBytes = 0;
  #opening?: Opening;
  #answered = false;
  readonly #meter: Pick<Meter, 'admit'>;
  #pass?: Pass;
  /** What has come of a header that does not show its lane yet. */
  #partial?: Buffer;

  constructor(client: Socket, target: SocketAddress, events: ConnectionEvents, meter: Pick<Meter, 'admit'>) {
    this.#meter = meter;
    this.#client = client;
    this.#target = target;
    this.#events = events;
    client.on('data', (chunk) => (this.#pass ? this.#fromClient(chunk, chunk.length) : this.#admit(chunk)));
    client.on('end', () => this.#clientEnded());
    client.on('error', ignore).on('close', (failed) => this.#clientClosed(failed));
  }

  /** What was sent so far. Once that is no longer held, nothing may be replayed. */
  get opening(): Opening {
    return this.#sent
      ? (this.#opening ??= judgeOpening(Buffer.concat(this.#sent)))
      : { replay: 'never', destination: '' };
  }

  /** The entry ends its side only when the app has gone. */
  get isAbandoned(): boolean {
    return this.#client.readableEnded;
  }

  /** Drops what is under way, and sends everything again on a new attempt. */
  dial(): void {
    this.#dropRival();
    this.#take(this.#open());
    if (this.#client.readableEnded) this.attempt.socket.end();
    this.#client.resume();
    this.#events.waiting(this);
  }

  /** Sends everything again, and goes on waiting for the current attempt too. */
  hedge(): void {
    this.#rival ??= this.#open();
  }

  /** Gives up the right to redial. */
  passThrough(): void {
    this.#sent = undefined;
    if (this.attempt.ended) this.close();
  }

  close(): void {
    this.#client.destroy();
  }

  data(attempt: Attempt, bytes: Buffer): boolean {
    if (this.framing.isWatched) {
      this.framing.take(this.#answered ? bytes : bytes.subarray(RESPONSE_HEADER_BYTES));
      this.heardAt = performance.now();
    }
    const payloadBytes = bytes.length - (this.#answered ? 0 : RESPONSE_HEADER_BYTES);
    if (!this.#answered) {
      if (attempt === this.#rival) this.#promoteRival(attempt);
      this.#dropRival();
      this.#answered = true;
      this.#sent = undefined;
      this.#events.answered(this);
    }
    this.#client.write(bytes, this.#resumeReading);
    this.#pass!.count?.(0, payloadBytes);
    return this.#client.writableLength === 0;
  }

  drained(): void {
    this.#client.resume();
  }

  ended(): void {
    this.#client.end();
  }

  closed(attempt: Attempt, failed: boolean): boolean {
    if (attempt === this.#rival) this.#rival = undefined;
    else if (attempt === this.attempt) this.#attemptClosed(failed);
    return this.#client.writableLength > 0;
  }

  #open(): Attempt {
    this.attempts++;
    return new Attempt(this.#target, this.#pass!.address, this.#sent ?? [], this);
  }

  #take(attempt: Attempt): void {
    this.redialled = this.attempts > 1;
    if (this.redialled) this.attempt.socket.destroy();
    this.attempt = attempt;
  }

  #promoteRival(rival: Attempt): void {
    this.#rival = undefined;
    this.#take(rival);
  }

  #dropRival(): void {
    this.#rival?.socket.destroy();
    this.#rival = undefined;
  }

  #admit(chunk: Buffer): void {
    const bytes = this.#partial ? Buffer.concat([this.#partial, chunk]) : chunk;
    this.#partial = bytes.length < ID_END ? bytes : undefined;
    if (this.#partial) return;
    // A reset, since after an orderly close the entry would first hand on all that the kernel still holds.
    this.#pass = this.#meter.admit(bytes, () => this.#client.destroyed || this.#client.resetAndDestroy());
    if (this.#pass) this.#fromClient(bytes, Math.max(0, bytes.length - headerOf(bytes).payloadAt));
    else this.close();
  }

  #fromClient(chunk: Buffer, payloadBytes: number): void {
    this.#sent?.push(chunk);
    this.#sentBytes += chunk.length;
    this.#opening = undefined;
    // What follows a ClientHello may go to one server only.
    this.#dropRival();
    if (this.attempts === 0) this.dial();
    else if (this.attempt.socket.destroyed || !this.attempt.socket.write(chunk)) this.#client.pause();
    // Between attempts the client is paused, so at most one more chunk is held.
    if (this.#sentBytes > LIMITS.heldBytes && !this.attempt.socket.destroyed) this.#sent = undefined;
    this.#pass!.count?.(payloadBytes, 0);
  }

  readonly #resumeReading = (): void => {
    if (this.#client.writableLength === 0) this.attempt.socket.resume();
  };

  #attemptClosed(failed: boolean): void {
    if (this.#answered) {
      if (failed) this.#client.destroySoon();
    } else if (this.#sent && !this.#client.destroyed) {
      if (this.#rival) this.#promoteRival(this.#rival);
      this.#events.waiting(this);
    } else {
      this.close();
    }
  }

  #clientEnded(): void {
    this.#dropRival();
    if (this.attempts === 0) this.close();
    else if (!this.attempt.socket.destroyed) this.attempt.socket.end();
  }

  #clientClosed(failed: boolean): void {
    this.#pass?.release?.();
    this.#dropRival();
    // After an orderly end, what the client sent last may still be on its way.
    if (this.#answered && !failed && this.#client.readableEnded) this.attempt.socket.destroySoon();
    else if (this.attempts > 0) this.attempt.socket.destroy();
    this.#events.closed(this);
  }
}

function ignore(): void {}
