import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';
import type { Log } from '../../lib/log.ts';
import { CORE_NAMES, type CoreName } from '../../upstreams/cores/core.ts';
import { seatsIn } from '../../upstreams/cores/shared-config.ts';
import type { Balancer } from '../haproxy/balancer.ts';
import type { CoreRendering, Seat } from '../render/shared-core.ts';
import type { ProcessManager, ProcessStatus } from '../runtime/process-manager.ts';
import { slotName } from '../topology/intent.ts';
import { slotAt } from '../topology/seating.ts';

export interface KeptCoreParts {
  dir: string;
  processes: ProcessManager;
  balancer: Pick<Balancer, 'closeConnections'>;
  /** An exit's status has changed, though its core's has not. */
  changed(): void;
  log: Log;
}

/** A process of its own would have crashed on that config at each start. */
const REFUSED_CRASHES = 3;
/** One failure may be a core that has just been killed. */
const FAILURES_TO_TELL = 3;

/** The folder stays, since a container may have it mounted. */
export async function removeConfigs(folder: string, except?: CoreName): Promise<void> {
  for (const name of CORE_NAMES) if (name !== except) await rm(join(folder, `${name}.json`), { force: true });
}

/** One shared core, and its config file. */
export abstract class KeptCore {
  wanted: CoreRendering;
  protected readonly parts: KeptCoreParts;
  /** The seats that its file is to have. */
  protected readonly held = new Map<number, Seat>();
  protected isStopped = false;
  readonly #refused = new WeakMap<Seat, { refusal: string; retryAt: number }>();
  #saved?: Map<number, Seat>;
  #failures = 0;

  constructor(wanted: CoreRendering, parts: KeptCoreParts) {
    this.wanted = wanted;
    this.parts = parts;
  }

  /** Takes over the exits of its file that are still wanted, and leaves a file that the core can start from. */
  async open(): Promise<void> {
    const found = seatsIn((await readIfPresent(this.#path))?.toString() ?? '');
    for (const [number, seat] of this.wanted.seats)
      if (JSON.stringify(found.get(number)) === seat.text) this.held.set(number, seat);
    this.opened([...found.keys()]);
    // An earlier core of this number may have been another program.
    await removeConfigs(dirname(this.#path), this.wanted.binary.name);
    await this.save();
  }

  /** Never rejects. */
  readonly sync = coalesce(async () => {
    if (this.isStopped) return;
    try {
      await this.catchUp();
      this.#failures = 0;
    } catch (error) {
      const level = ++this.#failures === FAILURES_TO_TELL ? 'warn' : 'debug';
      this.parts.log[level](`${this.name} cannot take its changes yet: ${messageOf(error)}`);
    }
  });

  async stop(): Promise<void> {
    this.isStopped = true;
    await this.sync();
  }

  statusOf(number: number, exit: string | undefined): ProcessStatus {
    const seat = this.wanted.seats.get(number);
    if (!seat || seat.exit !== exit) return { running: false, crashes: 0 };
    const isHeld = this.held.has(number) && this.#saved?.get(number)?.text === seat.text;
    const refusal = isHeld ? undefined : this.#refused.get(seat)?.refusal;
    if (refusal !== undefined) return { running: false, crashes: REFUSED_CRASHES, refusal };
    const { running, crashes } = this.status;
    return { running: running && isHeld, crashes };
  }

  /** `found` are the seats that the file had, wanted or not. */
  protected abstract opened(found: number[]): void;

  protected abstract catchUp(): Promise<void>;

  protected get name(): string {
    return this.wanted.process.name;
  }

  protected get status(): ProcessStatus {
    return this.parts.processes.status(this.name);
  }

  /** The wanted exits that it lacks, and has not refused. */
  protected get missing(): Seat[] {
    const isDue = (seat: Seat): boolean => performance.now() >= (this.#refused.get(seat)?.retryAt ?? 0);
    return [...this.wanted.seats.values()].filter((seat) => !this.held.has(seat.number) && isDue(seat));
  }

  /** Lets go of the exits that are no longer wanted, and gives their seats. */
  protected async release(): Promise<number[]> {
    const left = [...this.held.values()].filter(({ number, text }) => this.wanted.seats.get(number)?.text !== text);
    if (left.length === 0) return [];
    for (const { number } of left) this.held.delete(number);
    // A core keeps the connections of a listener that has gone. If HAProxy is away, so are they.
    const slots = left.map(({ number }) => slotName(slotAt(this.wanted.number, number)));
    await this.parts.balancer.closeConnections(...slots).catch(() => {});
    return left.map(({ number }) => number);
  }

  protected refuse(seat: Seat, refusal: string, forMs = Infinity): void {
    this.held.delete(seat.number);
    if (!this.#refused.has(seat))
      this.parts.log.warn(`${this.name} refused ${seat.exit} (${seat.upstream}): ${refusal}`);
    this.#refused.set(seat, { refusal, retryAt: performance.now() + forMs });
    this.parts.changed();
  }

  /** The seats of its file, in that order. */
  protected get saved(): Seat[] {
    return [...(this.#saved?.values() ?? [])];
  }

  protected async save(): Promise<void> {
    const saved = this.#saved;
    if (saved?.size === this.held.size && [...saved].every(([number, seat]) => this.held.get(number) === seat)) return;
    const seats = new Map([...this.held].sort(([a], [b]) => a - b));
    const text = this.wanted.configOf(seats);
    // Writing nothing new must not fail on a full disk.
    if (saved || (await readIfPresent(this.#path))?.toString() !== text) await writeAtomic(this.#path, text);
    this.#saved = seats;
  }

  get #path(): string {
    return join(this.parts.dir, this.wanted.configFile);
  }
}
