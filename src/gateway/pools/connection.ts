import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { withoutOversized } from '../dialling/datagrams.ts';
import type { Flow } from '../metering/flows.ts';
import type { Pacing } from '../metering/pacing.ts';
import { whenPassed } from '../metering/valve.ts';
import type { Refusal } from '../refusal.ts';
import { askerOf, type Asker, type Sender } from '../sender.ts';
import { Exchanges, type Reply } from '../sites/exchanges.ts';
import type { Asked } from '../sites/lessons.ts';
import { closeSoon } from '../streams.ts';
import type { Attempt, AttemptEvents } from './attempt.ts';
import { Framing } from './framing.ts';
import { judgeReplay, type Replay } from './replay.ts';

/** Past any of these a connection is only passed through. */
export const LIMITS = { heldBytes: 32 * 1024, attempts: 12, totalMs: 30 * SECOND };

/** Under a rate, a half-close is passed on once the answer has paused for this long. */
const QUIET_MS = 2 * SECOND;

export interface ConnectionEvents {
  /** The current attempt has begun, or has ended unanswered. */
  waiting(connection: Connection): void;
  /** Whether a rival that has been answered first may have the connection. */
  admits(connection: Connection, rival: Attempt): boolean;
  answered(connection: Connection): void;
  /** A plain HTTP request has got its status. */
  replied(connection: Connection, reply: Reply): void;
  /** The app has closed its side before any answer. It may have given up, or may still be reading. */
  left(connection: Connection): void;
  closed(connection: Connection): void;
}

export interface Carrier {
  events: ConnectionEvents;
  attempt(connection: Connection, sent: Buffer[]): Attempt;
  /** Whether the next plain HTTP request of a kept-alive tunnel should go through another exit. */
  shouldMove(connection: Connection): boolean;
  /** What to tell a client whose connection has ended unanswered. */
  failureOf(connection: Connection): Refusal;
}

/** A flow through a pool. Until it is answered it keeps what was sent, so that it can be dialled again. */
export class Connection implements AttemptEvents, Asker {
  openedAt = performance.now();
  readonly flow: Flow;
  readonly site: string;
  readonly destination?: Endpoint;
  readonly sender: Sender;
  readonly needsUdp: boolean;
  framing = new Framing();
  exchanges?: Exchanges;
  /** The one that counts. Others may run beside it as rivals, and the first to be answered stays. */
  attempt!: Attempt;
  /** All that were made for what is being sent, oldest first. */
  attempts: Attempt[] = [];
  /** Its request goes through another exit than the site's, to see whether that is accepted. */
  isTrial = false;
  isAnswered = false;
  /** When the client last sent something before the answer. */
  sentAt?: number;
  heardAt = 0;
  /** When the latest plain HTTP request began. */
  askedAt = 0;
  readonly #client: Duplex;
  readonly #carrier: Carrier;
  #sent: Buffer[] | undefined = [];
  #sentBytes = 0;
  #replay?: Replay;

  constructor(flow: Flow, site: string, first: Buffer, carrier: Carrier) {
    this.flow = flow;
    ({
      site: this.site,
      destination: this.destination,
      sender: this.sender,
      needsUdp: this.needsUdp,
    } = askerOf(flow, site));
    this.#carrier = carrier;
    const client = (this.#client = flow.client);
    // First, so that it is judged while the valves still show what they held.
    client.on('close', () => this.#clientClosed());
    if (flow.pacing) this.#pace(flow.pacing);
    else flow.onPaced = (pacing) => this.#pace(pacing);
    client.on('data', (chunk: Buffer) => {
      const sendable = this.#sendable(chunk);
      if (sendable.length > 0) this.#fromClient(sendable);
    });
    client.on('end', () => whenPassed(flow.pacing?.up, () => this.#clientEnded()));
    const opening = this.#sendable(first);
    this.#follow(opening);
    this.#begin(opening);
  }

  /** Whether what was sent so far may be sent again. Once that is no longer held, it may not. */
  get replay(): Replay {
    if (this.flow.request.network === 'udp') return 'datagrams';
    return this.#sent ? (this.#replay ??= judgeReplay(Buffer.concat(this.#sent))) : 'never';
  }

  /** The user's rate holds part of its request back, so no answer is due. */
  get isSending(): boolean {
    return this.flow.pacing?.up?.isHolding ?? false;
  }

  get asked(): Asked {
    const { name, host, request } = this.flow;
    return { host: name ?? host, port: request.port, path: this.exchanges?.path ?? '' };
  }

  /** How long an attempt has waited for an answer to what was sent. */
  waitOf({ startedAt }: Attempt): number {
    return performance.now() - Math.max(startedAt, this.sentAt ?? startedAt);
  }

  /** Drops what is under way, and sends everything again on a new attempt. */
  dial(): void {
    for (const attempt of this.attempts) attempt.drop();
    this.#take(this.#open());
    this.drained();
    this.#carrier.events.waiting(this);
  }

  /** Sends everything again, and goes on waiting for the attempts under way too. */
  hedge(): void {
    this.#open().isRival = true;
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
    const { events } = this.#carrier;
    if (!this.isAnswered) {
      if (attempt !== this.attempt && !events.admits(this, attempt)) {
        attempt.drop();
        return true;
      }
      this.#take(attempt);
      this.isAnswered = true;
      this.#sent = undefined;
      events.answered(this);
      this.#dropRivals();
    }
    if (this.framing.isWatched) {
      this.framing.take(bytes);
      this.heardAt = performance.now();
    }
    this.exchanges?.received(bytes);
    if (this.flow.pacing?.down?.holds(bytes)) return false;
    this.#toClient(bytes);
    return client.writableLength === 0;
  }

  drained(): void {
    if (!this.isSending) this.#client.resume();
  }

  ended(): void {
    whenPassed(this.flow.pacing?.down, () => this.#client.end());
  }

  closed(attempt: Attempt, failed: boolean): boolean {
    if (attempt === this.attempt) this.#attemptClosed(failed);
    return this.#isReceiving;
  }

  /** The last read has not gone out to the client yet. */
  get #isReceiving(): boolean {
    return this.#client.writableLength > 0 || (this.flow.pacing?.down?.isHolding ?? false);
  }

  #pace(pacing: Pacing): void {
    const resumeSending = (): void => {
      const { socket } = this.attempt;
      if (!socket.destroyed && !socket.writableNeedDrain) this.#client.resume();
    };
    const resumeReceiving = (): void => {
      this.heardAt = performance.now();
      this.#resumeReading();
    };
    pacing.join(
      { pass: (bytes) => this.#fromClient(bytes), resume: resumeSending },
      { pass: (bytes) => this.#toClient(bytes), resume: resumeReceiving },
    );
  }

  #toClient(bytes: Buffer): void {
    const client = this.#client;
    // A socket is done with the bytes once it has written them. A reader in memory keeps them.
    client.write(client instanceof Socket ? bytes : Buffer.from(bytes), this.#resumeReading);
    this.flow.count(0, bytes.length);
  }

  #begin(opening: Buffer): void {
    this.#hold(opening);
    this.dial();
    this.#count(opening.length);
  }

  #open(): Attempt {
    const attempt = this.#carrier.attempt(this, this.#sent ?? []);
    this.attempts.push(attempt);
    if (this.#client.readableEnded) this.#halfClose(attempt);
    return attempt;
  }

  #take(attempt: Attempt): void {
    this.attempt = this.flow.carrier = attempt;
  }

  #dropRivals(): void {
    for (const attempt of this.attempts) if (attempt !== this.attempt) attempt.drop();
  }

  #sendable(bytes: Buffer): Buffer {
    const { request, pacing } = this.flow;
    return request.network === 'udp' ? withoutOversized(bytes) : (pacing?.sendable(bytes) ?? bytes);
  }

  #fromClient(chunk: Buffer): void {
    const isNextRequest = this.isAnswered && this.exchanges?.isIdle;
    this.#follow(chunk);
    if (isNextRequest && this.#carrier.shouldMove(this)) return this.#beginAgain(chunk);
    if (!this.isAnswered) {
      this.#hold(chunk);
      // What follows a ClientHello may go to one server only.
      this.#dropRivals();
    }
    if (this.attempt.socket.destroyed || !this.attempt.socket.write(chunk)) this.#client.pause();
    this.#count(chunk.length);
  }

  /** The client keeps its tunnel, and its request goes out as that of a new connection would. */
  #beginAgain(request: Buffer): void {
    this.attempt.drop();
    this.openedAt = performance.now();
    this.framing = new Framing(request);
    this.attempts = [];
    this.isAnswered = this.isTrial = false;
    this.#sent = [];
    this.#sentBytes = 0;
    this.#begin(request);
  }

  #follow(chunk: Buffer): void {
    if (this.flow.up === 0 && !this.isAnswered && this.flow.request.network === 'tcp') {
      this.framing = new Framing(chunk);
      if (Exchanges.beginsWithRequest(chunk))
        this.exchanges = new Exchanges((reply) => this.#carrier.events.replied(this, reply));
      this.flow.isPlainHttp = this.exchanges !== undefined;
    }
    if (this.exchanges?.isIdle) this.askedAt = performance.now();
    this.exchanges?.sent(chunk);
  }

  #hold(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#sent?.push(chunk);
    this.#sentBytes += chunk.length;
    this.#replay = undefined;
    this.sentAt = performance.now();
  }

  #count(sent: number): void {
    this.flow.count(sent, 0);
    // Between attempts the client is paused, so at most one more chunk is held.
    if (this.#sentBytes > LIMITS.heldBytes && !this.attempt.socket.destroyed) this.#sent = undefined;
  }

  readonly #resumeReading = (): void => {
    if (!this.#isReceiving) this.attempt.socket.resume();
  };

  #attemptClosed(failed: boolean): void {
    if (this.#client.destroyed) return;
    if (this.isAnswered) {
      if (failed) whenPassed(this.flow.pacing?.down, () => closeSoon(this.#client));
    } else if (this.#sent) {
      this.#take(this.attempts.find(({ ended }) => !ended) ?? this.attempt);
      this.#carrier.events.waiting(this);
    } else {
      this.fail();
    }
  }

  #clientEnded(): void {
    if (!this.isAnswered) this.#carrier.events.left(this);
    this.#dropRivals();
    this.#halfClose();
  }

  /** After a half-close HAProxy and the core end a tunnel that seems silent, as one does whose answer we hold up. */
  #halfClose(attempt = this.attempt, seenBytes?: number): void {
    const { flow } = this;
    if (attempt.socket.destroyed) return;
    if (!flow.isHeld && (!flow.pacing?.isLimited || flow.down === seenBytes)) attempt.socket.end();
    else setTimeout(this.#halfClose.bind(this, attempt, flow.down), QUIET_MS);
  }

  #clientClosed(): void {
    const { readableEnded, writableFinished } = this.#client;
    this.#carrier.events.closed(this);
    this.#dropRivals();
    // After an orderly end, what the client sent last may still be on its way.
    if (readableEnded && writableFinished) whenPassed(this.flow.pacing?.up, () => this.attempt.socket.destroySoon());
    else this.attempt.drop();
  }
}
