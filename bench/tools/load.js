/** A load generator that costs little: a bare SOCKS5 client, and one read buffer for all sockets. */
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { ignore } from '../../test/lab/sockets.js';

const READ_BUFFER = Buffer.allocUnsafe(1024 * 1024);
const GREETING = Buffer.from([5, 1, 0]);
const LOGIN_GREETING = Buffer.from([5, 1, 2]);
const REPLY_BYTES = { 1: 10, 4: 22 };
const TIMEOUT_MS = 10_000;

const counted = (text) => [text.length, ...Buffer.from(text)];

let sites = 0;

/** Each is a registrable domain of its own, so that affinity does not tie them to one exit. */
export const newSite = (ending = 'test') => `site${++sites}.${ending}`;

/** A tunnel that counts what arrives and keeps none of it. */
export class Stream {
  received = 0;
  #socket;
  #waiting;

  static async open(socks, port, site = newSite()) {
    const stream = new Stream(socks);
    const user = socks.nextUser?.() ?? socks.user;
    await stream.exchange(user ? LOGIN_GREETING : GREETING, 2);
    if (user) await stream.exchange(Buffer.from([1, ...counted(user), ...counted(socks.password)]), 2);
    stream.received = 0;
    const request = Buffer.from([5, 1, 0, 3, ...counted(site), port >> 8, port & 255]);
    const [, status, , addressType] = await stream.exchange(request, 10);
    if (status !== 0 || stream.received !== REPLY_BYTES[addressType]) {
      stream.close();
      throw new Error(`Unexpected SOCKS reply, with status ${status}`);
    }
    stream.received = 0;
    return stream;
  }

  constructor({ host, port }) {
    const callback = (count) => {
      this.received += count;
      if (this.received >= this.#waiting?.total) this.#settle()?.resolve(Buffer.from(READ_BUFFER.subarray(0, 4)));
    };
    this.#socket = connect({ host, port, noDelay: true, onread: { buffer: READ_BUFFER, callback } });
    this.#socket.on('error', ignore).on('close', () => this.#settle()?.reject(new Error('Closed early')));
  }

  /** Sends, and waits for so many more bytes. Gives the start of the last piece. */
  exchange(message, count = message.length, timeoutMs = TIMEOUT_MS) {
    return new Promise((resolve, reject) => {
      if (this.#socket.destroyed) return reject(new Error('Closed early'));
      this.#waiting = {
        total: this.received + count,
        resolve,
        reject,
        timer: setTimeout(() => this.close(), timeoutMs),
      };
      this.#socket.write(message);
    });
  }

  /** Sends this again and again, as fast as it is taken. */
  flood(block) {
    this.#socket.write(block, (error) => error || this.flood(block));
  }

  /** Without this, what the kernel still holds would go on being sent. */
  reset() {
    this.#socket.resetAndDestroy();
  }

  close() {
    this.#socket.destroy();
  }

  #settle() {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    clearTimeout(waiting?.timer);
    return waiting;
  }
}

/** A real ClientHello, so that a connection starts as most do, without the cost of TLS. */
export function clientHello() {
  return new Promise((resolve) => {
    const wire = new Duplex({ read: ignore, write: (bytes) => resolve(Buffer.from(bytes)) });
    connectTls({ socket: wire, servername: 'site.test' });
  });
}

/** Starts `work` at a steady rate while `goOn(index)` holds, however long each takes, and gives all results. */
export async function atRate(perSecond, goOn, work) {
  const startedAt = performance.now();
  const started = [];
  while (goOn(started.length)) {
    started.push(work(started.length));
    await sleep(Math.max(0, startedAt + (started.length * 1000) / perSecond - performance.now()));
  }
  return Promise.all(started);
}

export const inParallel = (count, work) => Promise.all(Array.from({ length: count }, work));
