/** This folder turns the user's YAML into a checked `Profile`. No code past it needs a fallback value. */
import type { z } from 'zod';
import { didYouMean } from '../base/text.ts';
import type { Sources } from '../upstream/sources.ts';
import { health } from './sections/health.ts';
import { admin, listen } from './sections/listen.ts';
import { pool, pools, type PoolSettings } from './sections/pools.ts';
import { binaries, docker, images, install } from './sections/programs.ts';
import { routing, timeouts } from './sections/routing.ts';
import { dns, subscriptions, upstreams } from './sections/sources.ts';
import { flag, matching, section } from './values.ts';
import { scout, sites, speedTest, store, swap } from './sections/supervision.ts';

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
  routing,
  timeouts,
  images,
  binaries,
  install,
  docker,
}).transform(({ version, ...profile }, context) => {
  const wantsDefaultPool = profile.routing.default === 'default' || Object.keys(profile.pools).length === 0;
  const allPools: Record<string, PoolSettings> = {
    ...(wantsDefaultPool && { default: pool.parse({}) }),
    ...profile.pools,
  };
  const targets = [...Object.keys(allPools), 'direct', 'reject'];
  const target = targets.find((each) => each.toLowerCase() === profile.routing.default.toLowerCase());
  if (!target) {
    const message = `must be one of ${targets.join(', ')}.${didYouMean(profile.routing.default, targets)}`;
    context.addIssue({ code: 'custom', path: ['routing', 'default'], message });
  }
  return { ...profile, pools: allPools, routing: { ...profile.routing, default: target ?? 'reject' } };
});

export type Profile = Omit<z.output<typeof profileSchema>, keyof Sources> & Sources;
