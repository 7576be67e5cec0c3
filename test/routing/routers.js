/** The gateway's router for a profile's `routing`, with nothing running. */
import { join } from 'node:path';
import { parseProfile } from '../../src/config/profile/load.ts';
import { loadRuleLists } from '../../src/config/rule-lists.ts';
import { silentLog } from '../../src/lib/log.ts';
import { Guard } from '../../src/routing/guard.ts';
import { Matcher } from '../../src/routing/matcher.ts';
import { Router } from '../../src/routing/router.ts';
import { routesOf } from '../../src/routing/routes.ts';
import { rulebookOf } from '../../src/routing/rulebook.ts';

export const profileOf = (routing, dir = '/nowhere') =>
  parseProfile(JSON.stringify({ routing }), join(dir, 'profile.yaml')).profile;

/** `names` stands in for the resolver, and `lookups` lists what was asked of it. */
export async function routerOf(
  routing,
  { dir = '/nowhere', fetch = 'never', names = {}, users, known, destinationOf, fence, ...options } = {},
) {
  const profile = profileOf(routing, dir);
  const loaded = await loadRuleLists(profile, { dir, fetch, log: silentLog, ...options }, known);
  const { routes, lists } = rulebookOf(routesOf(profile.routing, loaded.lists, users));
  const lookups = [];
  const router = new Router({
    ...profile.routing,
    destinationOf,
    matcher: new Matcher(JSON.parse(JSON.stringify(routes)), profile.routing.timezone, (name) => lists.get(name)),
    guard: new Guard({ ports: [], machine: [], closed: [], fence }, () => []),
    lookUp: async (name) => (lookups.push(name), names[name] ?? []),
  });
  const route = (host, more) => router.route({ host, port: 443, network: 'tcp', client: '127.0.0.1', ...more });
  const targets = async (...hosts) => (await Promise.all(hosts.map((host) => route(host)))).map(({ to }) => to);
  return { ...loaded, router, lookups, route, targets };
}
