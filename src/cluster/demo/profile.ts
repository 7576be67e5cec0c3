import { parseProfile } from '../../config/profile/load.ts';
import type { Profile } from '../../config/profile/profile.ts';
import type { RunRequest } from '../../config/request.ts';
import { Secret } from '../../lib/secret.ts';
import type { Layout } from '../topology/layout.ts';
import type { ClusterSecrets } from '../topology/topology.ts';
import { demoSettings } from './demo.ts';

/** For `--demo`, puts the demo's servers in place of the profile's, and keeps every request on this machine. */
export function asRequested(request: RunRequest, profile: Profile, layout: Layout, secrets: ClusterSecrets): Profile {
  if (!request.demo) return profile;
  const { links, healthUrl, speedTestUrl } = demoSettings({ ...layout.demo, secret: secrets.tunnelId });
  const defaults = parseProfile('', 'demo').profile;
  return {
    ...profile,
    upstreams: links.map((link) => ({ link: new Secret(link), place: 'the demo' })),
    subscriptions: [],
    dns: undefined,
    pools: defaults.pools,
    routing: defaults.routing,
    users: profile.users.map((user) => ({ ...user, pool: undefined })),
    health: { ...defaults.health, url: healthUrl, secondUrl: undefined },
    speedTest: defaults.speedTest && { ...defaults.speedTest, urls: [speedTestUrl] },
    store: defaults.store,
    alerts: { ...profile.alerts, webhook: undefined },
    egress: { url: undefined, trust: false },
  };
}
