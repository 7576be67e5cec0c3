import { z } from 'zod';
import type { StoredSession } from '../../gateway/messages.ts';
import { MOST } from '../../gateway/sessions/sessions.ts';
import type { Log } from '../../lib/log.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { seatSchema } from '../jobs/stored-seat.ts';
import type { RedisLink } from './redis-link.ts';
import { RankedMap } from './ranked-map.ts';

/** A use on another replica may be on its way, and clocks differ. */
const GRACE_MS = MINUTE;
const SWEEP_MS = 10 * SECOND;
const TOPIC = 'sessions';
const [SEATS, USED] = ['seats ', 'used '];

/** A session is two entries: its seats, ranked by their revision, and its lifetime, ranked by its last use. */
const entry = z.union([
  z.object({ user: z.string(), owner: z.string(), id: z.string(), seats: z.array(seatSchema) }),
  z.number().max(1e12),
]);

/** The sessions of the pools with `exits: all`, as all replicas have them. */
export class SharedSessions {
  readonly #link: RedisLink;
  readonly #isShared: (pool: string) => boolean;
  readonly #map: RankedMap<z.output<typeof entry>>;
  /** The keys that the gateway has yet to hear of. */
  readonly #news = new Set<string>();
  #sweptAt = performance.now();

  constructor(link: RedisLink, log: Log, isShared: (pool: string) => boolean) {
    this.#link = link;
    this.#isShared = isShared;
    this.#map = new RankedMap(link, 'sessions', entry, log);
    this.#map.onChange = (field, isNews) => void (isNews && this.#news.add(keyIn(field)));
  }

  /** Calls back when there may be news. */
  listen(listener: () => void): void {
    this.#link.on(TOPIC, listener);
    this.#link.onConnect(listener);
  }

  /** Takes the gateway's changes. Gives the sessions that it must hear of, or all, as the replicas have agreed on them. */
  async exchange(
    changes: Iterable<[string, StoredSession | null]>,
    all: boolean,
  ): Promise<{ sessions: StoredSession[]; isInTouch: boolean }> {
    const map = this.#map;
    let hasMoved = false;
    for (const [key, session] of changes) {
      if (!session) continue;
      const { user, owner, id, revision = 1, usedAt, lifetimeMs } = session;
      // One without a revision was seated before its pool was shared.
      const seats = session.seats.filter((seat) => (session.revision ? seat.isShared : this.#isShared(seat.pool)));
      if (!session.revision && seats.length === 0) continue;
      const rankOf = (kind: string): number => map.entries.get(kind + key)?.rank ?? 0;
      this.#news.add(key);
      // The gateway also tells of what it has only heard from us.
      if (revision <= rankOf(SEATS) && usedAt <= rankOf(USED)) continue;
      hasMoved ||= revision > rankOf(SEATS);
      map.set(SEATS + key, revision, { user, owner, id, seats: seats.map((seat) => ({ ...seat, isShared: true })) });
      map.set(USED + key, Math.ceil(usedAt), lifetimeMs);
    }
    if (performance.now() - this.#sweptAt >= SWEEP_MS) this.sweep(Date.now());
    const isInTouch = await map.exchange();
    if (hasMoved && isInTouch) this.#link.tell(TOPIC);
    const sessions = this.#sessionsOf(all ? this.#keys : this.#news);
    this.#news.clear();
    return { sessions, isInTouch };
  }

  /** Forgets those that have ended, and keeps to the gateway's limits. */
  sweep(now: number): void {
    this.#sweptAt = performance.now();
    const { entries } = this.#map;
    const byUser = new Map<string, number>();
    const usedAt = (key: string): number => entries.get(USED + key)?.rank ?? 0;
    const keys = [...this.#keys];
    if (keys.length > MOST.perUser) keys.sort((a, b) => usedAt(b) - usedAt(a));
    let kept = 0;
    for (const key of keys) {
      const [seats, lifetimeMs] = [entries.get(SEATS + key)?.value, entries.get(USED + key)?.value];
      const user = typeof seats === 'object' ? seats.user : '';
      const own = byUser.get(user) ?? 0;
      const isOver = typeof lifetimeMs === 'number' && now >= usedAt(key) + lifetimeMs + GRACE_MS;
      if (isOver || own >= MOST.perUser || kept++ >= MOST.inAll)
        for (const kind of [SEATS, USED]) this.#map.drop(kind + key);
      else byUser.set(user, own + 1);
    }
  }

  get #keys(): Set<string> {
    return new Set([...this.#map.entries.keys()].map(keyIn));
  }

  /** The least recently used comes first. */
  #sessionsOf(keys: Iterable<string>): StoredSession[] {
    const { entries } = this.#map;
    return [...keys]
      .flatMap((key) => {
        const [seats, used] = [entries.get(SEATS + key), entries.get(USED + key)];
        if (typeof seats?.value !== 'object' || typeof used?.value !== 'number') return [];
        return { ...seats.value, revision: seats.rank, usedAt: used.rank, lifetimeMs: used.value };
      })
      .sort((a, b) => a.usedAt - b.usedAt);
  }
}

function keyIn(field: string): string {
  return field.slice(field.indexOf(' ') + 1);
}
