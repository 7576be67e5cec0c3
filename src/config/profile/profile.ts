/** This folder turns the user's YAML into a checked `Profile`. No code past it needs a fallback value. */
import type { z } from 'zod';
import { section } from '../../lib/section-schemas.ts';
import { flag, matching, type Complain } from '../../lib/value-schemas.ts';
import type { Rule } from '../../routing/rule.ts';
import type { Sources } from '../../upstreams/sources.ts';
import { checkUsers } from '../../users/checks.ts';
import { levels, users } from '../../users/user.ts';
import { resolveTargets } from '../references.ts';
import { alerts } from './sections/alerts.ts';
import { DEFAULT_EGRESS_URL, DEFAULT_HEALTH_URL, egress, health } from './sections/health.ts';
import { kubernetes } from './sections/kubernetes.ts';
import { admin, listen, listenersOf } from './sections/listen.ts';
import { pools } from './sections/pools.ts';
import { binaries, docker, images, install } from './sections/programs.ts';
import { routing, timeouts } from './sections/routing.ts';
import { accessLog, share, type Certificate } from './sections/share.ts';
import { sites } from './sections/sites.ts';
import { dns, subscriptions, upstreams } from './sections/sources.ts';
import { scout, speedTest, store, swap } from './sections/supervision.ts';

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
  alerts,
  store,
  egress,
  routing,
  users,
  levels,
  share,
  accessLog,
  timeouts,
  images,
  binaries,
  install,
  docker,
  kubernetes,
}).transform(({ version, ...written }, context) => {
  const complain: Complain = (path, message) => context.addIssue({ code: 'custom', path, message });
  // As with the second health URL, the default goes only with the default health URL.
  const egressUrl =
    written.egress.url === undefined && written.health.url === DEFAULT_HEALTH_URL
      ? DEFAULT_EGRESS_URL
      : written.egress.url;
  const profile = { ...written, egress: { ...written.egress, url: egressUrl ?? undefined } };
  checkUsers(profile, listenersOf(profile.listen), complain);
  for (const [name, { distinct }] of Object.entries(profile.pools)) {
    if (distinct && !egressUrl)
      complain(['pools', name, 'distinct'], 'needs egress.url, to learn where each exit comes out');
  }
  return resolveTargets(profile, complain);
});

type Checked = z.output<typeof profileSchema>;

/** What the user wrote, checked and with its defaults. `configOf` makes the Config in force from it. */
export type Profile = Omit<Checked, keyof Sources | 'routing'> &
  Sources & {
    routing: Omit<Checked['routing'], 'rules'> & { rules: Rule[] };
    certificate?: Certificate;
    origin: {
      /** Where its bytes were read, which is where `ext:` files are looked for. */
      readFrom: string;
      /** The file and line of each proxy port. */
      listen: Record<'socks' | 'http', string>;
      /** There is no file: a container's variables stand for it. */
      isOfVariables?: boolean;
    };
  };
