import { Duplex } from 'node:stream';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Upstream } from '../upstream.ts';
import { openingOf } from './opening.ts';
import { Race, type RaceOptions } from './race.ts';
import type { Tunnel } from './server.ts';

/** A connection through a server, with those methods of a `net.Socket` that clients call. */
export interface DialedSocket extends Duplex {
  /** The server that carries it, known by the time of the first answer. */
  readonly upstream?: Upstream;
  setTimeout(ms: number, onTimeout?: () => void): this;
  setKeepAlive(enable?: boolean, initialDelay?: number): this;
  setNoDelay(noDelay?: boolean): this;
  ref(): this;
  unref(): this;
}

type Done = (error?: Error | null) => void;

/** Holds its first write while the servers race, and is then the winner's tunnel. Emits `ready` when a tunnel is open. */
export class RacingSocket extends Duplex implements DialedSocket {
  upstream?: Upstream;
  timeout?: number;
  readonly #race: Race;
  #tunnel?: Tunnel;
  #hasWritten = false;
  #whenWon?: (tunnel: Tunnel) => void;
  #idle?: NodeJS.Timeout;
  #keepsAlive = true;

  constructor(target: Endpoint, options: RaceOptions, signal?: AbortSignal) {
    super({ allowHalfOpen: false, signal });
    this.#race = new Race(target, options, {
      opened: () => this.#keepAlive(this.#keepsAlive).emit('ready'),
      won: (tunnel, server, answer) => {
        this.upstream = server.upstream;
        this.#adopt(tunnel, answer);
      },
      lost: (error) => this.destroy(error),
    });
  }

  setTimeout(ms: number, onTimeout?: () => void): this {
    clearTimeout(this.#idle);
    this.timeout = ms;
    this.#idle = ms > 0 && !this.destroyed ? setTimeout(() => this.emit('timeout'), ms).unref() : undefined;
    if (onTimeout) this[ms > 0 ? 'once' : 'off']('timeout', onTimeout);
    return this;
  }

  /** The options of TCP are the server's business. */
  setKeepAlive(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  ref(): this {
    return this.#keepAlive(true);
  }

  unref(): this {
    return this.#keepAlive(false);
  }

  override _read(): void {
    this.#tunnel?.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.#idle?.refresh();
    if (this.#tunnel || this.#hasWritten) return this.#withTunnel((tunnel) => tunnel.write(chunk, done));
    this.#start(chunk);
    done();
  }

  override _final(done: Done): void {
    if (!this.#tunnel && !this.#hasWritten) this.#start(Buffer.alloc(0));
    // A tunnel that the other side has closed gives an error here, which is no news.
    this.#withTunnel((tunnel) => tunnel.end(() => done()));
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#idle);
    this.#race.end();
    done(error);
  }

  #start(chunk: Buffer): void {
    this.#hasWritten = true;
    // The writer may use its buffer again.
    this.#race.send(openingOf(Buffer.from(chunk)));
  }

  #withTunnel(act: (tunnel: Tunnel) => void): void {
    if (this.#tunnel) act(this.#tunnel);
    else this.#whenWon = act;
  }

  #adopt(tunnel: Tunnel, answer?: Buffer): void {
    this.#tunnel = tunnel;
    const receive = (chunk: Buffer): void => {
      this.#idle?.refresh();
      if (!this.push(chunk)) tunnel.pause();
    };
    tunnel.on('data', receive).once('end', () => this.push(null));
    tunnel.on('error', (error) => this.destroy(error));
    this.#whenWon?.(tunnel);
    if (answer) receive(answer);
    if (tunnel.readableEnded) this.push(null);
    else if (tunnel.destroyed) this.destroy(tunnel.errored ?? undefined);
  }

  #keepAlive(keeps: boolean): this {
    this.#keepsAlive = keeps;
    for (const tunnel of this.#race.tunnels) tunnel[keeps ? 'ref' : 'unref']();
    return this;
  }
}
