import { z } from 'zod';
import { StoredMap } from '../../../lib/stored-map.ts';
import { plural } from '../../../lib/text.ts';
import { MINUTE } from '../../../lib/units.ts';

export const MAX_EVENTS = 1000;

const event = z.object({
  at: z.number(),
  kind: z.enum(['decision', 'alert', 'redial']),
  level: z.enum(['info', 'warn']),
  pool: z.string().optional(),
  message: z.string(),
});
export type TimelineEvent = z.output<typeof event>;

/** The latest decisions, alerts and redials. */
export class Timeline {
  readonly stored = new StoredMap('event', event);
  #count = 0;
  /** Redials come in bursts, and each burst of a pool is one event. */
  readonly #bursts = new Map<string, { key: string; at: number; count: number }>();

  /** Newest first. */
  latest(limit: number): TimelineEvent[] {
    return this.#keys()
      .slice(0, limit)
      .flatMap((key) => this.stored.get(key) ?? []);
  }

  add(news: TimelineEvent): string {
    const key = `${news.at}-${String(this.#count++ % 1e6).padStart(6, '0')}`;
    this.stored.set(key, news);
    // Sorting is put off until there is a batch to drop.
    if (this.stored.size > 1.1 * MAX_EVENTS) for (const old of this.#keys().slice(MAX_EVENTS)) this.stored.delete(old);
    return key;
  }

  addRedials(pool: string, saved: number, at: number): void {
    const last = this.#bursts.get(pool);
    const burst = last && Math.abs(at - last.at) < MINUTE ? last : { key: '', at, count: 0 };
    burst.count += saved;
    const message = `a redial through another exit saved ${plural(burst.count, 'connection')}`;
    const news = { at: burst.at, kind: 'redial', level: 'info', pool, message } as const;
    if (burst.key) this.stored.set(burst.key, news);
    else burst.key = this.add(news);
    this.#bursts.set(pool, burst);
  }

  #keys(): string[] {
    return [...this.stored.keys()].sort().reverse();
  }
}
