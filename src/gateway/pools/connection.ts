import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { SECOND } from '../../lib/units.ts';
import { withoutOversized } from '../dialling/datagrams.ts';
import type { Flow } from '../metering/flows.ts';
import type { Refusal } from '../refusal.ts';
import { closeSoon } from '../streams.ts';
import type { Attempt, AttemptEvents } from './attempt.ts';
import { Framing } from './framing.ts';
import { judgeReplay, type Replay } from './replay.ts';

/** Past any of these a connection is only passed through. */
export const LIMITS = { heldBytes: 32 * 1024, attempts: 5, totalMs: 30 * SECOND };

export interface ConnectionEvents {
  /** The current attempt has begun, or has ended unanswered. */
  waiting(connection: Connection): void;
  answered(connection: Connection): void;
  closed(connection: Connection): void;
}

export interface Carrier {
  events: ConnectionEvents;
  attempt(connection: Connection, sent: Buffer[]): Attempt;
  /** What to tell a client whose connection has ended unanswered. */
  failureOf(connection: Connection): Refusal;
}

/** A flow through a pool. Until it is answered it keeps what was sent, so that it can be dialled again. */
export class Connection implements AttemptEvents {
  readonly openedAt = performance.now();
  readonly flow: Flow;
  readonly site: string;
  framing: Framing;
  attempt!: Attempt;
  attempts = 0;
  /** Whether `attempt` is a later one than the first. */
  redialled = false;
  heardAt = 0;
  readonly #client: Duplex;
  readonly #carrier: Carrier;
  /** A second attempt beside `attempt`. The first to be answered stays. */
  #rival?: Attempt;
  #sent: Buffer[] | undefined;
  #replay?: Replay;
  #answered = false;

  constructor(flow: Flow, site: string, first: Buffer, carrier: Carrier) {
    this.flow = flow;
    this.site = site;
    this.framing = new Framing(first);
    this.#carrier = carrier;
    const opening = this.#carriable(first);
    this.#sent = [opening];
    const client = (this.#client = flow.client);
    client.on('data', (chunk: Buffer) => this.#fromClient(this.#carriable(chunk)));
    client.on('end', () => this.#clientEnded());
    client.on('close', () => this.#clientClosed());
    this.dial();
    this.#count(opening.length);
  }

  /** Whether what was sent so far may be sent again. Once that is no longer held, it may not. */
  get replay(): Replay {
    if (this.flow.request.network === 'udp') return 'datagrams';
    return this.#sent ? (this.#replay ??= judgeReplay(Buffer.concat(this.#sent))) : 'never';
  }

  /** Drops what is under way, and sends everything again on a new attempt. */
  dial(): void {
    this.#dropRival();
    this.#take(this.#open());
    this.#client.resume();
    this.#carrier.events.waiting(this);
  }

  /** Sends everything again, and goes on waiting for the current attempt too. */
  hedge(): void {
    this.#rival ??= this.#open();
  }

  /** Gives up the right to redial. */
  passThrough(): void {
    this.#sent = undefined;
    if (this.attempt.ended) this.fail();
  }

  fail(): void {
    this.#client.destroy(this.#carrier.failureOf(this));
  }

  data(attempt: Attempt, bytes: Buffer): boolean {
    const client = this.#client;
    if (this.framing.isWatched) {
      this.framing.take(bytes);
      this.heardAt = performance.now();
    }
    if (!this.#answered) {
      if (attempt === this.#rival) this.#promoteRival(attempt);
      this.#dropRival();
      this.#answered = true;
      this.#sent = undefined;
      this.#carrier.events.answered(this);
    }
    // A socket is done with the bytes once it has written them. A reader in memory keeps them.
    client.write(client instanceof Socket ? bytes : Buffer.from(bytes), this.#resumeReading);
    this.flow.count(0, bytes.length);
    return client.writableLength === 0;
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
    const attempt = this.#carrier.attempt(this, this.#sent ?? []);
    if (this.#client.readableEnded) attempt.socket.end();
    return attempt;
  }

  #take(attempt: Attempt): void {
    this.redialled = this.attempts > 1;
    if (this.redialled) this.attempt.socket.destroy();
    this.attempt = this.flow.carrier = attempt;
  }

  #promoteRival(rival: Attempt): void {
    this.#rival = undefined;
    this.#take(rival);
  }

  #dropRival(): void {
    this.#rival?.socket.destroy();
    this.#rival = undefined;
  }

  #carriable(bytes: Buffer): Buffer {
    return this.flow.request.network === 'udp' ? withoutOversized(bytes) : bytes;
  }

  #fromClient(chunk: Buffer): void {
    if (this.flow.up === 0 && !this.#answered) this.framing = new Framing(chunk);
    this.#sent?.push(chunk);
    this.#replay = undefined;
    // What follows a ClientHello may go to one server only.
    this.#dropRival();
    if (this.attempt.socket.destroyed || !this.attempt.socket.write(chunk)) this.#client.pause();
    this.#count(chunk.length);
  }

  #count(sent: number): void {
    this.flow.count(sent, 0);
    // Between attempts the client is paused, so at most one more chunk is held.
    if (this.flow.up > LIMITS.heldBytes && !this.attempt.socket.destroyed) this.#sent = undefined;
  }

  readonly #resumeReading = (): void => {
    if (this.#client.writableLength === 0) this.attempt.socket.resume();
  };

  #attemptClosed(failed: boolean): void {
    if (this.#client.destroyed) return;
    if (this.#answered) {
      if (failed) closeSoon(this.#client);
    } else if (this.#sent) {
      if (this.#rival) this.#promoteRival(this.#rival);
      this.#carrier.events.waiting(this);
    } else {
      this.fail();
    }
  }

  #clientEnded(): void {
    this.#dropRival();
    if (!this.attempt.socket.destroyed) this.attempt.socket.end();
  }

  #clientClosed(): void {
    const { readableEnded, writableFinished } = this.#client;
    this.#dropRival();
    // After an orderly end, what the client sent last may still be on its way.
    if (readableEnded && writableFinished) this.attempt.socket.destroySoon();
    else this.attempt.socket.destroy();
    this.#carrier.events.closed(this);
  }
}
