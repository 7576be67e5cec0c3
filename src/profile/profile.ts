/** This folder turns the user's YAML into a checked `Profile`. No code past it needs a fallback value. */
import type { z } from 'zod';
import type { Sources } from '../upstream/sources.ts';
import { DEFAULT_EGRESS_URL, DEFAULT_HEALTH_URL, egress, health } from './sections/health.ts';
import { admin, listen } from './sections/listen.ts';
import { pools } from './sections/pools.ts';
import { binaries, docker, images, install } from './sections/programs.ts';
import { routing, timeouts } from './sections/routing.ts';
import { dns, subscriptions, upstreams } from './sections/sources.ts';
import { flag, matching, section } from './values.ts';
import { scout, sites, speedTest, store, swap } from './sections/supervision.ts';
import { isLoopback } from '../net/endpoint.ts';
import type { Rule } from '../routing/rule.ts';
import { resolveTargets, type Complain } from './references.ts';
import { users } from './sections/users.ts';

export const profileSchema = section({
  version: matching(/^1$/, '1: this exitpool reads no other profile version. Upgrade exitpool').optional(),
  listen,
  admin,
  upstreams,
  subscriptions,
  dns,
  pools,
  health,
  speedTest,
  retry: flag.default(true),
  sites,
  swap,
  scout,
  store,
  egress,
  routing,
  users,
  timeouts,
  images,
  binaries,
  install,
  docker,
}).transform(({ version, ...written }, context) => {
  const complain: Complain = (path, message) => context.addIssue({ code: 'custom', path, message });
  // As with the second health URL, the default goes only with the default health URL.
  const egressUrl =
    written.egress.url === undefined && written.health.url === DEFAULT_HEALTH_URL
      ? DEFAULT_EGRESS_URL
      : written.egress.url;
  const profile = { ...written, egress: { ...written.egress, url: egressUrl ?? undefined } };
  for (const name of ['socks', 'http'] as const) {
    if (profile.listen.open || profile.users.length > 0 || isLoopback(profile.listen[name].host)) continue;
    complain(
      ['listen', name],
      'would let anybody on the network use the proxy. Add users, or if you mean that, set listen.open: true',
    );
  }
  for (const [name, { distinct }] of Object.entries(profile.pools)) {
    if (distinct && !egressUrl)
      complain(['pools', name, 'distinct'], 'needs egress.url, to learn where each exit comes out');
  }
  return resolveTargets(profile, complain);
});

type Checked = z.output<typeof profileSchema>;

export type Profile = Omit<Checked, keyof Sources | 'routing'> &
  Sources & {
    routing: Omit<Checked['routing'], 'rules'> & { rules: Rule[] };
    /** Where its bytes were read, which is where `ext:` files are looked for. */
    origin: { readFrom: string };
  };
