import type { ExitPlan } from '../../config/gateway-plan.ts';
import { RecentMap } from '../../lib/recent-map.ts';
import type { Calls, Rate } from '../messages.ts';

const MOST = { exits: 10_000, sites: 10_000, pairs: 30_000 };

export type Result = 'answered' | 'refused' | 'failed';

interface Counts extends Record<Result, number> {
  pool: string;
  site?: string;
  upstreamId?: string;
  upstream?: string;
}

/** Success rates since the gateway started: of each upstream, of each site, and of each site through each upstream. */
export class Rates {
  readonly #exits = new RecentMap<Counts>(MOST.exits);
  readonly #sites = new RecentMap<Counts>(MOST.sites);
  readonly #pairs = new RecentMap<Counts>(MOST.pairs);

  note(pool: string, exit: ExitPlan, site: string, result: Result): void {
    for (const counts of this.#countsOf(pool, exit, site)) counts[result]++;
  }

  /** Feedback has shown that what passed for an answer was a refusal. */
  correct(pool: string, exit: ExitPlan, site: string): void {
    const all = this.#countsOf(pool, exit, site);
    const wasCounted = all.every(({ answered }) => answered > 0);
    for (const counts of all) {
      counts.refused++;
      if (wasCounted) counts.answered--;
    }
  }

  /** Without a site, all of them. */
  forget(site?: string): void {
    for (const map of [this.#sites, this.#pairs])
      for (const [key, counts] of map) if (site === undefined || counts.site === site) map.delete(key);
  }

  list(
    { by, pool, search = '', site, exit, limit }: Parameters<Calls['listRates']>[0],
    exitOf: (pool: string, upstreamId: string) => ExitPlan | undefined,
  ): ReturnType<Calls['listRates']> {
    const isNarrowed = (by === 'exit' ? site : exit) !== undefined;
    const source = isNarrowed ? this.#pairs : by === 'exit' ? this.#exits : this.#sites;
    const rates = [...source.values()].flatMap((counts): Rate | [] => {
      const { upstreamId, answered, refused, failed } = counts;
      if ((pool ?? counts.pool) !== counts.pool || (site ?? counts.site) !== counts.site) return [];
      const running = upstreamId ? exitOf(counts.pool, upstreamId) : undefined;
      const upstream = running?.upstream ?? counts.upstream;
      if (exit !== undefined && ![running?.id, running?.server, upstream, upstreamId].includes(exit)) return [];
      const names = by === 'exit' ? { exit: running?.id, upstream } : { site: counts.site };
      if (!Object.values(names).join('\n').toLowerCase().includes(search.toLowerCase())) return [];
      return { pool: counts.pool, ...names, answered, refused, failed, rate: answered / (answered + refused + failed) };
    });
    rates.sort((a, b) => a.rate - b.rate || b.refused + b.failed - a.refused - a.failed || b.answered - a.answered);
    return { rates: rates.slice(0, limit), total: rates.length };
  }

  #countsOf(pool: string, { upstreamId, upstream }: ExitPlan, site: string): Counts[] {
    const blank = (names: Partial<Counts>): Counts => ({ pool, ...names, answered: 0, refused: 0, failed: 0 });
    return [
      this.#exits.use(`${pool} ${upstreamId}`, () => blank({ upstreamId, upstream })),
      this.#sites.use(`${pool} ${site}`, () => blank({ site })),
      this.#pairs.use(`${pool} ${upstreamId} ${site}`, () => blank({ site, upstreamId, upstream })),
    ];
  }
}
