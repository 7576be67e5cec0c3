import type { Endpoint } from '../net/endpoint.ts';
import type { HealthTarget } from '../net/probe.ts';
import { targetsOf } from '../profile/sections/health.ts';
import type { Timing } from './intent.ts';
import type { SocketAddress } from './layout.ts';
import type { Topology } from './topology.ts';

export const RELAY_PLAN_VERSION = 1;

/** All that the relay is told. It reads this from a file, so it needs no supervisor to start or to go on. */
export interface RelayPlan {
  version: number;
  tunnelId: string;
  haproxy: SocketAddress;
  /** Where the supervisor may listen in. */
  reports: Endpoint;
  pools: RelayPool[];
}

export interface RelayPool {
  name: string;
  listen: Endpoint;
  target: SocketAddress;
  /** The hardest to fake comes first. */
  health: HealthTarget[];
  timeoutMs: number;
  exits: RelayExit[];
}

export interface RelayExit {
  id: string;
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

export function relayPlanOf({ layout, secrets, pools }: Topology): RelayPlan {
  return {
    version: RELAY_PLAN_VERSION,
    tunnelId: secrets.tunnelId.reveal(),
    haproxy: layout.haproxy.worker,
    reports: layout.relayReports,
    pools: pools.map(({ name, relay, health, slots }) => ({
      name,
      ...relay,
      health: targetsOf(health).reverse(),
      timeoutMs: health.timeout,
      exits: slots.flatMap(({ exit, inbound }) =>
        exit
          ? [
              {
                id: exit.id,
                slot: exit.slot,
                inbound,
                live: (exit.status === 'running' || exit.status === 'standby') && !exit.hold,
                timing: exit.timing,
              },
            ]
          : [],
      ),
    })),
  };
}
