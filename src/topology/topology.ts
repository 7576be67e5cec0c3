/** This folder holds the model that every renderer takes: which processes there are, and where each listens. */
import type { Secret } from '../base/secret.ts';
import { SECOND } from '../base/units.ts';
import { endpointOf, type Endpoint } from '../net/endpoint.ts';
import type { Profile } from '../profile/profile.ts';
import type { HealthSettings } from '../profile/sections/health.ts';
import type { PoolSettings, Strategy } from '../profile/sections/pools.ts';
import type { ListedUpstream } from '../upstream/listed.ts';
import { slotName, type Exit, type ExitSettings, type Intent } from './intent.ts';
import { layoutOf, type Layout, type Site } from './layout.ts';

export interface ClusterSecrets {
  /** The VLESS id of the inner hop. */
  tunnelId: Secret;
  adminPassword: Secret;
  redisPassword: Secret;
}

export interface Slot {
  number: number;
  name: string;
  inbound: Endpoint;
  check: Endpoint;
  exit?: Exit;
}

export interface Pool {
  name: string;
  settings: PoolSettings;
  strategy: Strategy;
  health: HealthSettings;
  frontend: Endpoint;
  relay: ReturnType<Layout['pool']>['relay'];
  slots: Slot[];
}

export interface Topology {
  profile: Profile;
  layout: Layout;
  secrets: ClusterSecrets;
  login: { user: string; password: Secret };
  pools: Pool[];
  /** Every slot, those of no pool included. */
  slots: Slot[];
}

export function topologyOf(profile: Profile, site: Site, secrets: ClusterSecrets, intent: Intent): Topology {
  const layout = layoutOf(site, profile.listen);
  const slots = intent.slots.map((_, index): Slot => {
    const exit = intent.exits.find((each) => each.slot === index + 1);
    return { number: index + 1, name: slotName(index + 1), ...layout.slot(index + 1), exit: exit && { ...exit } };
  });
  return {
    profile,
    layout,
    secrets,
    login: { user: profile.admin.user, password: profile.admin.password ?? secrets.adminPassword },
    slots,
    pools: intent.pools.map(({ name, index, strategy }) => ({
      name,
      strategy,
      settings: profile.pools[name]!,
      health: healthOf(profile, name),
      ...layout.pool(index),
      slots: slots.filter((_, position) => intent.slots[position] === name),
    })),
  };
}

export function healthOf(profile: Profile, pool: string): HealthSettings {
  const own = profile.pools[pool]?.health;
  return own ? { ...profile.health, url: own.url, status: own.status, secondUrl: undefined } : profile.health;
}

export function exitSettingsFor(profile: Profile, pool: string, upstream: ListedUpstream): ExitSettings {
  return {
    mux: upstream.mux,
    checkTarget: endpointOf(new URL(healthOf(profile, pool).url)),
    idleSeconds: Math.ceil(profile.timeouts.idle / SECOND),
    ...(upstream.protocol === 'direct' && { adminPort: profile.listen.admin.port }),
  };
}
