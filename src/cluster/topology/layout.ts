import type { PortPlan } from '../../config/gateway-plan.ts';
import { MAX_SLOTS } from '../../config/profile/sections/pools.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import { isSharedSlot, seatOf, slotAt } from './seating.ts';

/** Every inner listener sits in one block of ports, which the gateway refuses as a destination on this machine. */
const OFFSET = {
  supervisor: 0,
  haproxy: 1,
  haproxyMaster: 2,
  redis: 3,
  scout: 4,
  seat: 5,
  seatCheck: 6,
  coreApi: 8,
  gatewayControl: 9,
  gatewayReports: 10,
  gatewayPicks: 11,
  shareHop: 12,
  shareApi: 13,
  haproxyResponder: 14,
  // These two are the first of several: one for each pool, and two for each of the demo's servers.
  pools: 16,
  demo: 104,
};
/** A port of the block that only marks it as taken. */
export const CLAIM_OFFSET = 7;
/** Running exits are taken over on their ports, so this must not move. */
const SLOTS_OFFSET = 112;
export const CONTROL_PORT_COUNT = SLOTS_OFFSET + 2 * MAX_SLOTS;

/** The block of a cluster that has no other to avoid. */
export const FIRST_BLOCK = 61000;
/** First ports of the blocks that a cluster may take. They lie outside Linux's range for outgoing connections. */
export const CONTROL_BLOCKS = [FIRST_BLOCK, 28400].flatMap((first) =>
  Array.from({ length: 8 }, (_, n) => first + n * CONTROL_PORT_COUNT),
);

export type RuntimeName = 'native' | 'compose';

/** Everything with an address that is not an exit. */
export type FixedProcess =
  'gateway' | 'haproxy' | 'redis' | 'supervisor' | 'scout' | 'share' | 'demo-servers' | 'demo-origin';

/** The cluster's network as its runtime makes it: where everything listens, and how clients get there. */
export interface Layout extends Addresses {
  /** To show. Nothing is decided by it. */
  runtime: RuntimeName;
  /** The host's own address on its network. */
  machine?: string;
  /** The network that the processes have to themselves, if any, and the address by which the host comes in. */
  network?: { subnet: string; router: string };
  /** The gateway's own addresses are not the host's. */
  isInContainer: boolean;
  /** The Redis that comes with the runtime, if one does. */
  redis?: Endpoint;
  /** Where users' own ports are passed on from, as a CIDR. Absent: the gateway opens them itself. */
  forwarders?: string;
  /** The ports of shared exits, where those cannot have a host each. Claimed once a profile needs them. */
  seatPorts?: SeatPorts;
  /** How many files a process may open, where that is known. */
  fileLimit?: number;
  /** What a process binds, to serve a port of the host. */
  bind(published: Endpoint): Endpoint;
  /** Where the supervisor reaches that port. */
  reach(process: FixedProcess, published: Endpoint): Endpoint;
  /** The source address that tells this process from all others, where it has one. */
  sourceOf(process: FixedProcess): string | undefined;
  /** How the gateway takes datagrams on that port. */
  udpOn(published: Endpoint): PortPlan['udp'];
  /** The source addresses that a process sees of the clients in `allow`. */
  admitted(allow: readonly string[], published: Endpoint): readonly string[];
  /** Why `allow` admits fewer clients than it names. */
  allowCaveat?: string;
}

interface Addresses {
  controlPorts: { from: number; to: number };
  hostOf(process: FixedProcess): string;
  supervisor: Endpoint;
  scout: Endpoint;
  gateway: { control: Endpoint; reports: Endpoint; picks: Endpoint };
  /** `hop` is where the share core hands its connections to the gateway. */
  share: { hop: Endpoint; api: SocketAddress };
  demo: Endpoint;
  /** `responder` answers liveness probes. */
  haproxy: { socketDir: string; worker: SocketAddress; master: SocketAddress; responder: SocketAddress };
  /** Where a pool's connections enter HAProxy. */
  frontend(poolIndex: number): SocketAddress;
  slot(number: number): SlotAddresses;
  /** Where a shared core takes changes. */
  coreApi(core: number): SocketAddress;
}

export interface SeatPorts {
  from: number;
  to: number;
  /** Ports that other programs have, each with the one that stands in for it. */
  moved: [busy: number, spare: number][];
}

export interface SlotAddresses {
  inbound: Endpoint;
  check: Endpoint;
}

/** The blocks of this machine's ports that are the cluster's own. */
export function ownPortsOf({ controlPorts, seatPorts }: Layout): { from: number; to: number }[] {
  return seatPorts ? [controlPorts, seatPorts] : [controlPorts];
}

/** A shared core's seats on one host, from `firstPort` on. */
export function seatOnPorts(host: string, firstPort: number, slot: number): SlotAddresses {
  const port = firstPort + 2 * seatOf(slot);
  return { inbound: { host, port }, check: { host, port: port + 1 } };
}

/**
 * Every listener on TCP, in the block from `firstPort` on. `hostOf` is given a process, or an exit's slot.
 * All shared exits have the same two ports, so each needs a host of its own.
 */
export function addressesIn(
  firstPort: number,
  socketDir: string,
  hostOf: (process: FixedProcess | number) => string,
): Addresses & { redis: Endpoint } {
  const at = (process: FixedProcess | number, offset: number): Endpoint => ({
    host: hostOf(process),
    port: firstPort + offset,
  });
  return {
    controlPorts: { from: firstPort, to: firstPort + CONTROL_PORT_COUNT - 1 },
    hostOf,
    supervisor: at('supervisor', OFFSET.supervisor),
    redis: at('redis', OFFSET.redis),
    scout: at('scout', OFFSET.scout),
    gateway: {
      control: at('gateway', OFFSET.gatewayControl),
      reports: at('gateway', OFFSET.gatewayReports),
      picks: at('gateway', OFFSET.gatewayPicks),
    },
    share: { hop: at('gateway', OFFSET.shareHop), api: at('share', OFFSET.shareApi) },
    demo: at('demo-servers', OFFSET.demo),
    haproxy: {
      socketDir,
      worker: at('haproxy', OFFSET.haproxy),
      master: at('haproxy', OFFSET.haproxyMaster),
      responder: at('haproxy', OFFSET.haproxyResponder),
    },
    frontend: (index) => at('haproxy', OFFSET.pools + index),
    coreApi: (core) => at(slotAt(core, 0), OFFSET.coreApi),
    slot(number) {
      if (isSharedSlot(number)) return { inbound: at(number, OFFSET.seat), check: at(number, OFFSET.seatCheck) };
      const offset = SLOTS_OFFSET + 2 * (number - 1);
      return { inbound: at(number, offset), check: at(number, offset + 1) };
    },
  };
}
