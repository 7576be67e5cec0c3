import { z } from 'zod';
import type { StoredSession } from '../../gateway/messages.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { StoredMap } from '../../lib/stored-map.ts';
import type { Context } from '../context.ts';
import type { SharedSessions } from '../replicas/sessions.ts';
import type { StoreSection } from '../store/store.ts';
import { seatSchema } from './stored-seat.ts';

const VERSION = 1;
/** They are well within what the gateway takes in one line. */
const CHUNK = 400;

const session: z.ZodType<StoredSession> = z
  .object({
    version: z.literal(VERSION),
    user: z.string(),
    owner: z.string(),
    id: z.string(),
    lifetimeMs: z.number().max(1e12),
    usedAt: z.number().max(1e14),
    seats: z.array(seatSchema),
    revision: z.number().optional(),
  })
  .transform(({ version, ...rest }) => rest);

/** Keeps the gateway's sessions in the store, and gives them to the next gateway. They name no site. */
export class SessionMemory implements StoreSection {
  readonly #gateway: Context['gateway'];
  readonly #context: Pick<Context, 'state' | 'replicas' | 'log'>;
  /** Absent on one machine. */
  #shared?: SharedSessions;
  readonly #sessions = new StoredMap('session', session, (value) => ({ version: VERSION, ...value }));
  #isLoaded = false;
  /** The gateway whose changes have all been heard of so far. */
  #followed?: string;

  constructor(context: Pick<Context, 'gateway' | 'state' | 'replicas' | 'log'>) {
    this.#gateway = context.gateway;
    this.#context = context;
  }

  /** Call it before the first `sync`. */
  async join(): Promise<void> {
    const { state, replicas, log } = this.#context;
    if (!replicas) return;
    const { SharedSessions } = await import('../replicas/sessions.ts');
    this.#shared = new SharedSessions(replicas.link, log, (pool) => state.setup.config.pools[pool]?.exits.all ?? false);
    this.#shared.listen(() => void this.sync());
  }

  restore(stored: ReadonlyMap<string, string>): void {
    this.#sessions.restore(stored);
    this.#isLoaded = true;
  }

  takeUnsaved(all: boolean): [string, string | undefined][] {
    return this.#sessions.takeUnsaved(all);
  }

  /** Never rejects: a gateway that is away is asked again later. */
  readonly sync = coalesce(async () => {
    if (this.#isLoaded) await this.#exchange().catch(() => (this.#followed = undefined));
  });

  async #exchange(): Promise<void> {
    let news = await this.#gateway.call('takeSessions', { all: this.#followed === undefined });
    if (!news.isRestored) {
      await this.#handOver(news.epoch);
      news = await this.#gateway.call('takeSessions', { all: true });
    }
    // Yet another gateway has started meanwhile.
    if (!news.isRestored) return;
    const changes = new Map(news.changes);
    if (news.isWhole) for (const key of this.#sessions.keys()) if (!changes.has(key)) this.#sessions.delete(key);
    for (const [key, value] of changes) {
      if (value) this.#sessions.set(key, value);
      else this.#sessions.delete(key);
    }
    await this.#share(changes, news.isWhole || news.epoch !== this.#followed);
    this.#followed = news.epoch;
  }

  /** Gives the gateway's changes to the other replicas, and theirs to the gateway. */
  async #share(changes: Iterable<[string, StoredSession | null]>, all: boolean): Promise<void> {
    if (!this.#shared) return;
    const { sessions, isInTouch } = await this.#shared.exchange(changes, all);
    do await this.#gateway.call('agreeOnSessions', { sessions: sessions.splice(0, CHUNK), isInTouch });
    while (sessions.length > 0);
  }

  async #handOver(epoch: string): Promise<void> {
    const all = [...this.#sessions.values()]
      .filter(({ usedAt, lifetimeMs }) => usedAt + lifetimeMs > Date.now())
      .sort((a, b) => a.usedAt - b.usedAt);
    do {
      const sessions = all.splice(0, CHUNK);
      await this.#gateway.call('restoreSessions', { epoch, sessions, isLast: all.length === 0 && !this.#shared });
    } while (all.length > 0);
    if (!this.#shared) return;
    await this.#share([], true);
    await this.#gateway.call('restoreSessions', { epoch, sessions: [], isLast: true });
  }
}
