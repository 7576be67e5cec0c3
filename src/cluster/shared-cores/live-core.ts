import { acceptsConnections } from '../../lib/net/endpoint.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { allEnded, pollUntil } from '../../lib/wait.ts';
import { complaintIn } from '../../upstreams/cores/check.ts';
import type { Seat } from '../render/shared-core.ts';
import type { Compiled, CoreApi } from './core-api.ts';
import { KeptCore } from './kept-core.ts';

const AT_ONCE = 32;
const START_LIMIT_MS = 5 * SECOND;
/** The API may refuse a sound exit for a busy port, or for want of descriptors. */
const RETRY_MS = MINUTE;
/** After so many in a row, its file may be what it crashes on. */
const CRASHES_TO_EMPTY = 2;

/**
 * A core that takes and drops exits while it runs. v2ray cannot list them, so its file stands for that list:
 * an exit enters the file after the core has taken it, and leaves the file before it leaves the core.
 */
export class LiveCore extends KeptCore {
  /** Seats that are not held, where the core may have handlers all the same. */
  readonly #dirty = new Set<number>();
  /** Seats that are held, which the core lacks if it started before its file had them. */
  readonly #unchecked = new Set<number>();
  /** The exits that it has died over once. */
  readonly #suspects = new WeakSet<Seat>();

  protected opened(found: number[]): void {
    for (let number = Math.max(this.wanted.lastSeat, ...found); number > 0; number--)
      (this.held.has(number) ? this.#unchecked : this.#dirty).add(number);
  }

  protected async catchUp(): Promise<void> {
    const { running, crashes } = this.status;
    for (const number of await this.release()) this.#dirty.add(number);
    // Then it starts empty, and takes or refuses each exit on its own.
    if (!running && crashes >= CRASHES_TO_EMPTY) this.#forget([...this.held.keys()]);
    await this.save();
    if (!running || this.#dirty.size + this.#unchecked.size + this.missing.length === 0) return;
    const api = await this.#connect();
    try {
      await this.#check();
      await inBatches([...this.#dirty], async (number) => {
        await api.clear(number);
        this.#dirty.delete(number);
      });
      await this.#addMissing(api);
    } finally {
      api.close();
      await this.save();
      this.parts.changed();
    }
    await this.#check();
  }

  async #connect(): Promise<CoreApi> {
    // Both now, as an upgrade may have replaced the files by the time that an exit is added.
    const [{ CoreApi }] = await Promise.all([import('./core-api.ts'), import('./compile.ts')]);
    const address = this.wanted.api!;
    const isOver = async (): Promise<boolean> => this.isStopped || !this.status.running || acceptsConnections(address);
    await pollUntil(isOver, { timeoutMs: START_LIMIT_MS });
    return CoreApi.open(this.wanted.binary, address);
  }

  async #check(): Promise<void> {
    await inBatches([...this.#unchecked], async (number) => {
      const seat = this.held.get(number);
      if (seat && !(await acceptsConnections(seat.inbound, START_LIMIT_MS))) this.#forget([number]);
      this.#unchecked.delete(number);
    });
    await this.save();
  }

  #forget(numbers: number[]): void {
    for (const number of numbers) {
      this.held.delete(number);
      this.#dirty.add(number);
    }
  }

  async #addMissing(api: CoreApi): Promise<void> {
    const { missing } = this;
    if (missing.length === 0) return;
    const { compile } = await import('./compile.ts');
    const compiled = await compile(missing, this.wanted, this.parts.processes);
    const add = (seat: Seat): Promise<void> => this.#add(api, seat, compiled.get(seat)!);
    const suspects = missing.filter((seat) => this.#suspects.has(seat));
    for (const seat of suspects) await add(seat);
    await inBatches(
      missing.filter((seat) => !suspects.includes(seat)),
      add,
    );
  }

  async #add(api: CoreApi, seat: Seat, compiled: Compiled | string): Promise<void> {
    if (this.isStopped) return;
    if (typeof compiled === 'string') return this.refuse(seat, compiled);
    this.#dirty.add(seat.number);
    const complaint = await api.add(compiled).catch((error: unknown) => this.#blame(seat, error));
    if (complaint !== undefined) return this.refuse(seat, complaintIn(complaint, seat.text), RETRY_MS);
    this.#dirty.delete(seat.number);
    this.held.set(seat.number, seat);
    this.#unchecked.add(seat.number);
  }

  /** A core that is slow or frozen says nothing of the exit. One that hangs up on it twice, the second time on it alone, does. */
  #blame(seat: Seat, error: unknown): never {
    if ((error as Error).name !== 'AbortError') {
      if (this.#suspects.has(seat)) this.refuse(seat, 'it crashes on this upstream');
      this.#suspects.add(seat);
    }
    throw error;
  }
}

/** One at a time, each call would wait for a turn of a busy supervisor. */
async function inBatches<Item>(items: Item[], work: (item: Item) => Promise<void>): Promise<void> {
  for (let first = 0; first < items.length; first += AT_ONCE)
    await allEnded(items.slice(first, first + AT_ONCE).map(work));
}
