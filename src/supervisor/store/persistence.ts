import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Context } from '../context.ts';
import { isSmallKey, smallEntries, takeUnsaved } from './entries.ts';
import { causeIn } from './redis-errors.ts';
import type { StoreSection } from './store.ts';

/** Copies the state to the store in the background. Nothing waits for it, so a lost store never holds up a failover. */
export class Persistence {
  readonly #context: Context;
  readonly #sections: StoreSection[];
  /** The small values as the store has them. Absent until it has been read, since writing first would erase what it holds. */
  #saved?: Map<string, string>;
  #pending = new Map<string, string | undefined>();
  /** Why the store is out of reach, while it is. */
  trouble?: string;

  constructor(context: Context, ...sections: StoreSection[]) {
    this.#context = context;
    this.#sections = [context.listener.stored, ...sections];
  }

  get isOpen(): boolean {
    return this.#saved !== undefined;
  }

  /** Throws only for a store of a newer format. */
  async open(): Promise<void> {
    await this.#load().catch((error: unknown) => {
      if (error instanceof ExitpoolError) throw error;
      this.#report(error);
    });
  }

  readonly flush = coalesce(async () => {
    try {
      await this.#save(this.#saved ?? (await this.#load()));
      if (this.trouble) this.#context.log.info(`${this.#context.store.place} is back, and up to date again`);
      this.trouble = undefined;
    } catch (error) {
      this.#report(error);
    }
  });

  async close(): Promise<void> {
    if (!this.trouble) await this.flush();
    await this.#context.store.close();
  }

  async #load(): Promise<Map<string, string>> {
    const stored = await this.#context.store.load();
    for (const section of this.#sections) section.restore(stored);
    await this.#context.loop.deliver({ type: 'restored', stored });
    return (this.#saved = new Map([...stored].filter(([key]) => isSmallKey(key))));
  }

  async #save(saved: Map<string, string>, all = false): Promise<void> {
    const { state, store } = this.#context;
    const small = smallEntries(state);
    for (const [key, value] of [
      ...takeUnsaved(state, { all }),
      ...this.#sections.flatMap((each) => each.takeUnsaved(all)),
    ])
      this.#pending.set(key, value);
    for (const key of new Set([...saved.keys(), ...small.keys()]))
      if (saved.get(key) !== small.get(key)) this.#pending.set(key, small.get(key));
    this.#saved = small;
    const { wasEmpty } = await store.save(this.#pending);
    this.#pending = new Map();
    if (wasEmpty && !all) await this.#save(new Map(), true);
  }

  #report(error: unknown): void {
    // A replica's store opens once it has joined, and it tells why it has not.
    if (this.#context.replicas?.hasJoined === false) return;
    const trouble = `the store (${this.#context.store.place}) is out of reach: ${causeIn(error)}`;
    if (!this.trouble)
      this.#context.log.warn(`${trouble}. Failover goes on, and what is learned is saved when it returns`);
    this.trouble = trouble;
  }
}
