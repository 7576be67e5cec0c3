/** What an operator or an app can ask about sites. */
import { addTo } from '../../lib/maps.ts';
import { STRAGGLERS_MS, takeFeedback } from '../feedback/feedback.ts';
import type { Avoidance, Calls, SiteAvoidances, SiteMove, SiteView } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import { NOBODY } from '../sender.ts';
import type { Pool } from './pool.ts';
import type { Pools } from './pools.ts';

export function listSites(
  { all, names, rests }: Pools,
  { search = '', limit }: Parameters<Calls['listSites']>[0],
): ReturnType<Calls['listSites']> {
  const wanted = search.toLowerCase();
  const own = names.siteOf(wanted);
  const fits = (site: string): boolean => site === own || names.domainsOf(site).some((each) => each.includes(wanted));
  const [learned, plain]: [[Pool, string][], [Pool, string][]] = [[], []];
  const rested = new Map(all.map(({ plan }) => [plan.name, new Map<string, Avoidance[]>()]));
  for (const { pool, site, owner: user, exit, reason, until } of rests.all) {
    const ofPool = rested.get(pool);
    if (ofPool) addTo(ofPool, site, { id: exit.upstreamId, upstream: exit.upstream, reason, until, times: 1, user });
  }
  for (const pool of all) {
    const { sites, lessons } = pool.choice;
    const notable = new Set(lessons.sites.filter((site) => lessons.avoidances(site)[0] ?? lessons.restsUntil(site)));
    for (const site of rested.get(pool.plan.name)!.keys()) notable.add(site);
    for (const site of notable) if (fits(site)) learned.push([pool, site]);
    for (const site of sites.keys) if (!notable.has(site) && fits(site)) plain.push([pool, site]);
  }
  const sites = [...learned.reverse(), ...plain.slice(-limit).reverse()]
    .slice(0, limit)
    .map(([pool, site]): SiteView => {
      const { lessons } = pool.choice;
      const exit = pool.exitOf(site);
      const avoided = [...lessons.avoidances(site), ...(rested.get(pool.plan.name)!.get(site) ?? [])];
      const lesson = { avoided, restsUntil: lessons.restsUntil(site) };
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

export function moveSite(
  { all, names, rates }: Pools,
  { host, status, retryAfterMs }: Parameters<Calls['moveSite']>[0],
): SiteMove[] {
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
    const next = choice.elsewhere({ site, sender: NOBODY, needsUdp: false }, ({ id }) => id === exit.id);
    if (!next) {
      if (choice.usable.length > 1) choice.lessons.restAfterRefusals(site);
      return { ...move, outcome: 'nowhere' };
    }
    const until = retryAfterMs === undefined ? choice.lessons.retryAt(site, exit) : Date.now() + retryAfterMs;
    if (isReport && !choice.lessons.hasRefused(site, exit)) rates.correct(plan.name, exit, site);
    choice.lessons.avoid(site, exit, status ? `an app reported status ${status}` : 'it was moved on request', until);
    if (plan.affinity !== 'site') return { ...move, outcome: 'moved' };
    choice.sites.place(site, next.id);
    return { ...move, outcome: 'moved', to: next.upstream };
  });
}

/** An operator's, for a session or for one user's traffic. */
export async function takeFeedbackFor(
  pools: Pools,
  flows: Iterable<Flow>,
  needsLogin: boolean,
  { user, session: id, ...feedback }: Parameters<Calls['takeFeedback']>[0],
): Promise<ReturnType<Calls['takeFeedback']>> {
  if (id === undefined) {
    const sender = { user: needsLogin ? user! : '', owner: user! };
    return { owners: [], move: takeFeedback(pools, flows, sender, feedback) };
  }
  await pools.sessions.whenRestored();
  const sessions = pools.sessions.all.filter((each) => each.id === id && (user ?? each.owner) === each.owner);
  const [session, other] = sessions;
  const sender = session && !other ? { user: session.user, owner: session.owner, session } : undefined;
  return { owners: sessions.map(({ owner }) => owner), move: sender && takeFeedback(pools, flows, sender, feedback) };
}

export function forgetSites({ all, names, rests, rates }: Pools, host: string | undefined): number {
  const only = host && names.siteOf(host);
  const isMeant = ({ site }: { site: string }): boolean => !only || site === only;
  const forgotten = new Set(rests.all.filter(isMeant).map(({ pool, site }) => `${pool} ${site}`));
  rests.forget(isMeant);
  rates.forget(only);
  for (const { plan, choice } of all) {
    const { lessons } = choice;
    for (const site of only ? [only] : lessons.sites)
      if (lessons.avoidances(site)[0] ?? lessons.restsUntil(site)) forgotten.add(`${plan.name} ${site}`);
    lessons.forget(only);
  }
  return forgotten.size;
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
