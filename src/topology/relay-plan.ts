import type { Endpoint } from '../net/endpoint.ts';
import type { HealthTarget } from '../net/probe.ts';
import { targetsOf } from '../profile/sections/health.ts';
import { isLive, type Timing } from './intent.ts';
import type { SocketAddress } from './layout.ts';
import type { Pool, Topology } from './topology.ts';
import { userLane } from './lanes.ts';

export const RELAY_PLAN_VERSION = 2;

/** All that the relay is told. It reads this from a file, so it needs no supervisor to start or to go on. */
export interface RelayPlan {
  version: number;
  tunnelId: string;
  haproxy: SocketAddress;
  /** Where the supervisor may listen in. */
  reports: Endpoint;
  /** Where it asks for the users' counts. */
  meter: Endpoint;
  /** False: connections are only counted and passed on. */
  retry: boolean;
  /** Those who may connect. Any other user's connections end. */
  users: { name: string; lane: string; expires?: number }[];
  pools: RelayPool[];
}

/** One JSON line to the relay's meter, which answers with its `Counts`. */
export interface MeterRequest {
  tunnelId: string;
  /** The counts at which users must stop. They hold for this epoch only. */
  stops?: { epoch: string; at: [name: string, bytes: number][] };
}

export interface RelayPool {
  name: string;
  listen: Endpoint;
  target: SocketAddress;
  timeoutMs: number;
  /** Its own, then those of the pools that stand in for it. */
  exits: RelayExit[];
}

export interface RelayExit {
  id: string;
  pool: string;
  /** The hardest to fake comes first. */
  health: HealthTarget[];
  slot: number;
  inbound: Endpoint;
  /** It may be given new connections. */
  live: boolean;
  timing?: Timing;
}

/** What the relay tells the supervisor, as one JSON line each. None names a site. */
export type RelayReport =
  | { type: 'ejected'; exit: string; reason: string }
  | { type: 'restored'; exit: string }
  | { type: 'stalled' | 'probed'; exit: string }
  /** A redialled connection was answered. */
  | { type: 'saved'; pool: string };

export function relayPlanOf({ profile, barred, layout, secrets, pools }: Topology): RelayPlan {
  return {
    version: RELAY_PLAN_VERSION,
    tunnelId: secrets.tunnelId.reveal(),
    haproxy: layout.haproxy.worker,
    reports: layout.relayReports,
    meter: layout.relayMeter,
    retry: profile.retry,
    users: profile.users.flatMap(({ name, expires }) =>
      barred.has(name) ? [] : { name, lane: userLane(name), expires },
    ),
    pools: pools.map((pool) => ({
      name: pool.name,
      ...pool.relay,
      timeoutMs: pool.health.timeout,
      exits: [...new Set([pool.name, ...pool.fallback.order, ...pool.fallback.mixedPools])]
        .flatMap((name) => pools.filter((each) => each.name === name))
        .flatMap(exitsOf),
    })),
  };
}

function exitsOf({ name: pool, health, slots }: Pool): RelayExit[] {
  return slots.flatMap(({ exit, inbound }) => {
    if (!exit) return [];
    const live = isLive(exit);
    return [
      { id: exit.id, pool, slot: exit.slot, inbound, live, health: targetsOf(health).reverse(), timing: exit.timing },
    ];
  });
}
