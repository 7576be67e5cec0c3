/** What an operator or an app can ask about sites. */
import type { Calls, SiteAvoidances, SiteMove, SiteView } from '../messages.ts';
import type { Pool } from './pool.ts';
import type { Pools } from './pools.ts';

/** Refusals that were under way as a site moved are reported within this time. */
const STRAGGLERS_MS = 5000;

export function listSites(
  { all, names }: Pools,
  { search = '', limit }: Parameters<Calls['listSites']>[0],
): ReturnType<Calls['listSites']> {
  const wanted = search.toLowerCase();
  const own = names.siteOf(wanted);
  const fits = (site: string): boolean => site === own || names.domainsOf(site).some((each) => each.includes(wanted));
  const [learned, plain]: [[Pool, string][], [Pool, string][]] = [[], []];
  for (const pool of all) {
    const { sites, lessons } = pool.choice;
    const notable = new Set(lessons.sites.filter((site) => lessons.avoidances(site)[0] ?? lessons.restsUntil(site)));
    for (const site of notable) if (fits(site)) learned.push([pool, site]);
    for (const site of sites.keys) if (!notable.has(site) && fits(site)) plain.push([pool, site]);
  }
  const sites = [...learned.reverse(), ...plain.slice(-limit).reverse()]
    .slice(0, limit)
    .map(([pool, site]): SiteView => {
      const { lessons } = pool.choice;
      const exit = pool.exitOf(site);
      const lesson = { avoided: lessons.avoidances(site), restsUntil: lessons.restsUntil(site) };
      return {
        site,
        pool: pool.plan.name,
        domains: names.domainsOf(site),
        exit: exit?.id,
        upstream: exit?.upstream,
        ...lesson,
      };
    });
  return { sites, total: learned.length + plain.length };
}

export function moveSite({ all, names }: Pools, { host, status }: Parameters<Calls['moveSite']>[0]): SiteMove[] {
  const site = names.siteOf(host);
  return all.flatMap((pool): SiteMove | [] => {
    const { choice, plan } = pool;
    const [exit, placement] = [pool.exitOf(site), choice.sites.peek(site)];
    if (!exit || !placement) return [];
    const move = { site, pool: plan.name, from: exit.upstream };
    const { isConcurrent, times, placedAt } = placement;
    const isReport = status !== undefined;
    if (isReport && isConcurrent && plan.affinity === 'none') return { ...move, outcome: 'unclear' };
    const hasJustMoved = choice.lessons.avoidances(site).length > 0 && performance.now() - placedAt < STRAGGLERS_MS;
    // An app that makes one request at a time can only mean the new exit, once it has been there.
    const isStraggler = isReport && hasJustMoved && (isConcurrent || times.count === 0);
    if (choice.lessons.avoids(site, exit) ? plan.affinity !== 'site' : isStraggler)
      return { ...move, outcome: 'already' };
    const next = choice.elsewhere(site, ({ id }) => id === exit.id);
    if (!next) {
      if (choice.usable.length > 1) choice.lessons.restAfterRefusals(site);
      return { ...move, outcome: 'nowhere' };
    }
    choice.lessons.avoid(site, exit, status ? `an app reported status ${status}` : 'it was moved on request');
    if (plan.affinity !== 'site') return { ...move, outcome: 'moved' };
    choice.sites.place(site, next.id);
    return { ...move, outcome: 'moved', to: next.upstream };
  });
}

export function forgetSites({ all, names }: Pools, host: string | undefined): number {
  const only = host && names.siteOf(host);
  let forgotten = 0;
  for (const { lessons } of all.map(({ choice }) => choice)) {
    const sites = only ? [only] : lessons.sites;
    forgotten += sites.filter((site) => lessons.avoidances(site)[0] ?? lessons.restsUntil(site)).length;
    lessons.forget(only);
  }
  return forgotten;
}

export function syncAvoidances(pools: Pools, restore: SiteAvoidances[]): SiteAvoidances[] {
  for (const { site, pool, avoided } of restore)
    for (const avoidance of avoided) pools.get(pool)?.choice.lessons.adopt(site, avoidance);
  return pools.all.flatMap(({ plan, choice: { lessons } }) =>
    lessons.sites
      .map((site) => ({ site, pool: plan.name, avoided: lessons.avoidances(site) }))
      .filter(({ avoided }) => avoided.length > 0),
  );
}
