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
import type { Route } from '../routing/routes.ts';
import { fallbacksOf } from './membership.ts';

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
  /** The names of the pools that stand in while it is empty. */
  fallbacks: string[];
}

/** Which of the entry's slots run what. */
export interface EntryPlan {
  current: number;
  /** Those from before a change, with the hash of the config that each was started on. */
  outgoing: { slot: number; hash: string }[];
  /** How many Compose declares. */
  slots: number;
}

const FIRST_ENTRY: EntryPlan = { current: 1, outgoing: [], slots: 3 };

export interface Topology {
  profile: Profile;
  /** Those that apply now. */
  routes: Route[];
  entries: EntryPlan;
  layout: Layout;
  secrets: ClusterSecrets;
  login: { user: string; password: Secret };
  pools: Pool[];
  /** Every slot, those of no pool included. */
  slots: Slot[];
}

export function topologyOf(
  { profile, routes }: { profile: Profile; routes: Route[] },
  site: Site,
  secrets: ClusterSecrets,
  intent: Intent,
): Topology {
  const layout = layoutOf(site, profile.listen);
  const slots = intent.slots.map((_, index): Slot => {
    const exit = intent.exits.find((each) => each.slot === index + 1);
    return { number: index + 1, name: slotName(index + 1), ...layout.slot(index + 1), exit: exit && { ...exit } };
  });
  return {
    profile,
    routes: routes.filter(({ label }) => !intent.restingRules?.includes(label)),
    entries: FIRST_ENTRY,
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
      fallbacks: fallbacksOf(profile, name),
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
