/**
 * cluster/ makes a Config run: setup/ -> topology/ -> render/ -> deploy/ -> runtime/.
 * This folder holds the model that every renderer takes: which processes there are, and where each listens.
 */
import type { Config } from '../../config/config.ts';
import { endOf, type Pointers } from '../../config/pointers.ts';
import { targetsOf, type HealthSettings } from '../../config/profile/sections/health.ts';
import type { PoolSettings, Strategy } from '../../config/profile/sections/pools.ts';
import { endpointOf, type Endpoint, type SocketAddress } from '../../lib/net/endpoint.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { Secret } from '../../lib/secret.ts';
import { SECOND } from '../../lib/units.ts';
import type { Route } from '../../routing/routes.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import type { HealthTarget } from '../../upstreams/probing/probe.ts';
import type { Bar } from '../../users/access.ts';
import { fallbackOf, type Fallback } from './fallback.ts';
import { slotName, type Exit, type ExitSettings, type Intent, type SharedCore } from './intent.ts';
import type { Layout } from './layout.ts';
import { hasRemoteClients } from './listeners.ts';
import { seatOf, sharedCoreName, slotAt } from './seating.ts';

export interface ClusterSecrets {
  /** The VLESS id of the inner hop. */
  tunnelId: Secret;
  adminPassword: Secret;
  redisPassword: Secret;
}

export interface Slot {
  number: number;
  name: string;
  pool: string | null;
  checked: boolean;
  inbound: Endpoint;
  check: Endpoint;
  /** The name of the shared core that it is a seat of. */
  core?: string;
  exit?: Exit;
}

export interface Core extends Omit<SharedCore, 'seats'> {
  name: string;
  /** Seat 1 comes first. */
  slots: Slot[];
}

export interface Pool {
  name: string;
  settings: PoolSettings;
  strategy: Strategy;
  health: HealthSettings;
  liveTargets: HealthTarget[];
  frontend: SocketAddress;
  slots: Slot[];
  fallback: Fallback;
  /** The slots of `fallback.mixedPools`. */
  borrowed: Slot[];
  /** In a pod: a `direct` upstream is among its members or exits, or those of its fallback. */
  hasDirect?: boolean;
}

export interface Topology {
  config: Config;
  routes: Route[];
  /** The core that runs the share port. */
  shareCore?: CoreBinary;
  /** The users who get no connection now. */
  barred: ReadonlyMap<string, { why: Bar; until?: number }>;
  layout: Layout;
  secrets: ClusterSecrets;
  login: { user: string; password: Secret };
  pools: Pool[];
  /** Where the other pools' connections end up. */
  pointers: Pointers;
  /** Every slot, those of no pool included. */
  slots: Slot[];
  /** The shared cores that have exits. */
  cores: Core[];
}

type Members = ReadonlyMap<string, readonly { upstream: { protocol: string } }[]>;

export function topologyOf(
  { config, routes, shareCore, members }: Pick<Topology, 'config' | 'routes' | 'shareCore'> & { members?: Members },
  layout: Layout,
  secrets: ClusterSecrets,
  intent: Intent,
): Topology {
  const exits = new Map(intent.exits.map((exit) => [exit.slot, exit]));
  const slotOf = (number: number, pool: string | null, core?: string): Slot => {
    const exit = exits.get(number);
    const checked = !exit || isChecked(config, exit);
    return { number, name: slotName(number), pool, checked, ...layout.slot(number), core, exit: exit && { ...exit } };
  };
  const cores = (intent.cores ?? [])
    .map(({ seats, ...core }): Core => {
      const name = sharedCoreName(core.number);
      return { ...core, name, slots: seats.map((pool, index) => slotOf(slotAt(core.number, index + 1), pool, name)) };
    })
    .filter((core) => core.slots.some(({ exit }) => exit));
  // Connections go round the slots in this order, so neighbours are in different cores: a redial then leaves one that has crashed.
  const seats = cores.flatMap((core) => core.slots).sort((a, b) => seatOf(a.number) - seatOf(b.number));
  const slots = [...intent.slots.map((pool, index) => slotOf(index + 1, pool)), ...seats];
  const hasDirect = (pool: string): boolean =>
    [...(members?.get(pool) ?? []), ...intent.exits.filter((exit) => exit.pool === pool)].some(
      ({ upstream }) => upstream.protocol === 'direct',
    );
  return {
    config,
    routes,
    shareCore,
    barred: new Map(intent.barred?.map((each) => [each.name, each])),
    layout,
    secrets,
    login: { user: config.admin.user, password: config.admin.password ?? secrets.adminPassword },
    slots,
    cores,
    pointers: endsOf(intent),
    // `placePools` has given the intent the pools of this Config.
    pools: intent.pools.map(({ name, index, strategy }) => {
      const fallback = fallbackOf(config, name, intent.exits, intent.pointers);
      return {
        name,
        strategy,
        settings: config.pools[name]!,
        health: healthOf(config, name),
        liveTargets: liveTargetsOf(healthOf(config, name), intent.deadUrls),
        frontend: layout.frontend(index),
        slots: slots.filter(({ pool }) => pool === name),
        fallback,
        borrowed: slots.filter(({ pool }) => pool !== null && fallback.mixedPools.includes(pool)),
        hasDirect: config.kubernetes.pod && [name, ...fallback.order, ...fallback.mixedPools].some(hasDirect),
      };
    }),
  };
}

function endsOf({ pools, pointers = {} }: Intent): Pointers {
  const handovers = new Map(pools.flatMap(({ name, handover }) => (handover ? [[name, handover]] : [])));
  const ends = Object.keys(pointers).map((name) => [name, endOf(pointers, name)] as const);
  return Object.fromEntries([...handovers, ...ends.map(([name, end]) => [name, handovers.get(end) ?? end] as const)]);
}

/** Whether HAProxy can check it. An exit from before a change of health URL would lead checks to the old host. */
export function isChecked(config: Config, exit: Exit): boolean {
  const [own, wanted] = [exit.settings.checkTarget, checkTargetOf(config, exit.pool)];
  return own.host === wanted.host && own.port === wanted.port;
}

/** It is asked for each of thousands of exits. */
const checkTargets = new WeakMap<object, Endpoint>();

function checkTargetOf(config: Config, pool: string): Endpoint {
  const health = config.pools[pool]?.health ?? config.health;
  return getOrInsert(checkTargets, health, () => endpointOf(new URL(health.url)));
}

export function healthOf(config: Config, pool: string): HealthSettings {
  const own = config.pools[pool]?.health;
  return own ? { ...config.health, url: own.url, status: own.status, secondUrl: undefined } : config.health;
}

export function liveTargetsOf(health: HealthSettings, deadUrls: readonly string[] = []): HealthTarget[] {
  return targetsOf(health).filter(({ url }) => !deadUrls.includes(url));
}

export function exitSettingsFor(config: Config, pool: string, upstream: ListedUpstream): ExitSettings {
  return {
    mux: upstream.mux,
    checkTarget: checkTargetOf(config, pool),
    idleSeconds: Math.ceil(config.timeouts.idle / SECOND),
    halfClosedSeconds: Math.ceil(config.timeouts.halfClosed / SECOND),
    ...(upstream.protocol === 'direct' && { adminPort: config.listen.admin.port }),
    ...(upstream.protocol === 'direct' && hasRemoteClients(config) && { remoteClients: true }),
  };
}
