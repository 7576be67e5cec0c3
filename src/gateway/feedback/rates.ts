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

  /** One attempt. One that fails is not yet the end of its request, so that does not count against the site. */
  note(pool: string, exit: ExitPlan, site: string, result: Result): void {
    for (const counts of this.#ofExit(pool, exit, site)) counts[result]++;
    if (result !== 'failed') this.#ofSite(pool, site)[result]++;
  }

  /** A request that no attempt got an answer for. */
  noteUnanswered(pool: string, site: string): void {
    this.#ofSite(pool, site).failed++;
  }

  /** An app that seemed to have left has been answered after all. */
  takeBackUnanswered(pool: string, site: string): void {
    const counts = this.#ofSite(pool, site);
    if (counts.failed > 0) counts.failed--;
  }

  /** Feedback has shown that what passed for an answer was a refusal. */
  correct(pool: string, exit: ExitPlan, site: string): void {
    const all = [...this.#ofExit(pool, exit, site), this.#ofSite(pool, site)];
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
      if (answered + refused + failed === 0) return [];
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

  #ofExit(pool: string, { upstreamId, upstream }: ExitPlan, site: string): Counts[] {
    return [
      this.#exits.use(`${pool} ${upstreamId}`, () => blank({ pool, upstreamId, upstream })),
      this.#pairs.use(`${pool} ${upstreamId} ${site}`, () => blank({ pool, site, upstreamId, upstream })),
    ];
  }

  #ofSite(pool: string, site: string): Counts {
    return this.#sites.use(`${pool} ${site}`, () => blank({ pool, site }));
  }
}

function blank(names: Omit<Counts, Result>): Counts {
  return { ...names, answered: 0, refused: 0, failed: 0 };
}
