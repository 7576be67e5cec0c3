/** Finds the server for one connection. A silent one is left waiting while the next is tried, and the first to answer wins. */
import { ExitpoolError } from '../../lib/errors.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import { plural, printable } from '../../lib/text.ts';
import { formatDuration, SECOND } from '../../lib/units.ts';
import { spokenInstead, wrongProtocolFault } from '../probing/wrong-protocol.ts';
import { displayName } from '../subscriptions/formats/caveats.ts';
import type { Opening } from './opening.ts';
import type { Rotation } from './rotation.ts';
import { SiteUnreached, type Server, type Tunnel } from './server.ts';

export interface RaceOptions {
  rotation: Rotation;
  timeoutMs: number;
  patienceMs: number;
}

export interface RaceEvents {
  opened(): void;
  /** `answer` is what the tunnel has given already. */
  won(tunnel: Tunnel, server: Server, answer?: Buffer): void;
  lost(error: Error): void;
}

interface Attempt {
  server: Server;
  ending: AbortController;
  tunnel?: Tunnel;
  /** Since when it has owed an answer. */
  askedAt: number;
  isSent?: boolean;
  checked?: Promise<void>;
  fault?: Error;
}

/** When so many servers that work get nothing from the site, the fault is the site's. */
const MAX_SITE_TRIES = 5;
const GREETING_MS = SECOND;

export class Race {
  readonly #turns: Iterator<Server, void>;
  readonly #attempts: Attempt[] = [];
  readonly #deadline: NodeJS.Timeout;
  #patience?: NodeJS.Timeout;
  #opening?: Opening;
  #isOver = false;

  constructor(
    private readonly target: Endpoint,
    private readonly options: RaceOptions,
    private readonly events: RaceEvents,
  ) {
    this.#turns = options.rotation.turns();
    this.#deadline = setTimeout(() => this.#timeOut(), options.timeoutMs).unref();
    this.#tryNext();
  }

  get #running(): Attempt[] {
    return this.#attempts.filter(({ ending }) => !ending.signal.aborted);
  }

  get tunnels(): Tunnel[] {
    return this.#running.flatMap(({ tunnel }) => tunnel ?? []);
  }

  send(opening: Opening): void {
    this.#opening = opening;
    this.#deadline.refresh();
    this.#wait();
    const askedAt = performance.now();
    for (const attempt of this.#running) if (attempt.tunnel) this.#sendThrough(Object.assign(attempt, { askedAt }));
  }

  /** Ends every attempt but the winner's. */
  end(winner?: Attempt): void {
    this.#isOver = true;
    clearTimeout(this.#deadline);
    clearTimeout(this.#patience);
    for (const attempt of this.#running) if (attempt !== winner) attempt.ending.abort();
  }

  #tryNext(): void {
    const tries = this.#attempts.filter(({ tunnel, fault }) => (fault ? fault instanceof SiteUnreached : tunnel));
    const server = tries.length < MAX_SITE_TRIES && this.#turns.next().value;
    if (!server) return void (this.#running.length === 0 && this.#lose());
    const attempt: Attempt = { server, ending: new AbortController(), askedAt: performance.now() };
    this.#attempts.push(attempt);
    this.#wait();
    server.open(this.target, attempt.ending.signal).then(
      (tunnel) => this.#opened(attempt, tunnel),
      (error: unknown) => this.#failed(attempt, error),
    );
  }

  /** Each further silence is waited for less, since hung servers tend to be listed together. */
  #wait(): void {
    clearTimeout(this.#patience);
    const tryAnother = (): void => {
      for (const attempt of this.#running) if (attempt.tunnel) void this.#check(attempt);
      if (this.#running.every((attempt) => this.#isInDoubt(attempt))) this.#tryNext();
    };
    this.#patience = setTimeout(tryAnother, this.options.patienceMs / Math.max(1, this.#running.length)).unref();
  }

  /** A proxy that has reached the site is believed, except that TLS is always answered at once. */
  #isInDoubt({ tunnel, server }: Attempt): boolean {
    return !tunnel || server.check !== undefined || this.#opening?.kind === 'tls';
  }

  #opened(attempt: Attempt, tunnel: Tunnel): void {
    tunnel.on('error', () => {});
    if (attempt.ending.signal.aborted) return void tunnel.destroy();
    attempt.tunnel = tunnel;
    const closed = (): void => {
      if (!this.#opening && !attempt.server.check) return this.#win(attempt);
      void this.#check(attempt).then(() => this.#failed(attempt, new SiteUnreached('closed without an answer')));
    };
    tunnel.once('data', (answer: Buffer) => this.#answered(attempt, answer));
    tunnel.once('end', closed).once('close', closed);
    this.events.opened();
    this.#sendThrough(attempt);
  }

  #sendThrough(attempt: Attempt): void {
    if (!this.#opening) return;
    if (this.#opening.kind !== 'other') return this.#write(attempt);
    const checked = this.options.rotation.servers.length > 1 ? this.#check(attempt) : Promise.resolve();
    void checked.then(() => attempt.tunnel?.writable && this.#win(attempt));
  }

  /** A core shows a dead server and a dead site alike. This ends the attempt if it is the server. */
  #check(attempt: Attempt): Promise<void> {
    if (this.#isOver || attempt.ending.signal.aborted || !attempt.server.check) return Promise.resolve();
    const failed = (error: unknown): void => this.#failed(attempt, error);
    return (attempt.checked ??= attempt.server.check(attempt.ending.signal).catch(failed));
  }

  #write(attempt: Attempt): void {
    if (this.#opening && !attempt.isSent) attempt.tunnel?.write(this.#opening.bytes);
    attempt.isSent = true;
  }

  #answered(attempt: Attempt, answer: Buffer): void {
    this.options.rotation.answered(attempt.server);
    this.#win(attempt, answer);
  }

  #win(winner: Attempt, answer?: Buffer): void {
    if (this.#isOver || winner.ending.signal.aborted) return;
    // Those that had their turn before it could have done as well.
    for (const { server, askedAt } of this.#attempts)
      if (askedAt < winner.askedAt) this.options.rotation.failed(server);
    this.end(winner);
    this.#write(winner);
    this.events.won(winner.tunnel!, winner.server, answer);
  }

  #failed(attempt: Attempt, error: unknown): void {
    if (this.#isOver || attempt.ending.signal.aborted) return;
    attempt.fault = error as Error;
    attempt.ending.abort();
    if (!(error instanceof SiteUnreached)) this.options.rotation.failed(attempt.server);
    if (attempt.tunnel) this.#deadline.refresh();
    this.#tryNext();
  }

  /** With a tunnel open, a site may take as long as it likes over a request, and so may the program. */
  #timeOut(): void {
    if (this.tunnels.length > 0 && (this.#opening?.kind ?? 'read') === 'read') {
      for (const attempt of this.#running) void this.#check(Object.assign(attempt, { checked: undefined }));
      return;
    }
    for (const { server, tunnel } of this.#running) if (!tunnel) this.options.rotation.failed(server);
    void this.#lose();
  }

  async #lose(): Promise<void> {
    this.end();
    const [{ server, fault }, ...others] = this.#attempts as [Attempt, ...Attempt[]];
    const site = formatEndpoint(this.target);
    const spoken = await spokenInstead(server.upstream, {
      url: `http://${site}`,
      signal: AbortSignal.timeout(GREETING_MS),
    });
    const cause = spoken
      ? `wrong protocol: ${wrongProtocolFault(spoken)}; pass the option protocol: '${spoken}'`
      : (fault?.message ?? `no answer within ${formatDuration(this.options.timeoutMs)}`);
    const rest = others.length > 0 ? `; ${plural(others.length, 'other server')} failed too` : '';
    const message = `cannot reach ${site} through ${printable(displayName(server.upstream))}: ${cause}${rest}`;
    this.events.lost(new ExitpoolError('unavailable', message));
  }
}
