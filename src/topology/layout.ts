import type { Endpoint } from '../net/endpoint.ts';
import { MAX_POOLS, MAX_SLOTS } from '../profile/sections/pools.ts';

/**
 * Every inner listener sits in one block of ports, which the entry refuses as a destination.
 * Refusing by port holds for every name and spelling of an address, and needs no DNS look-up that could be raced.
 */
const OFFSET = {
  supervisor: 0,
  haproxy: 1,
  haproxyMaster: 2,
  redis: 3,
  scout: 4,
  relayMeter: 5,
  relayReports: 6,
  demo: 8,
  pools: 16,
};
/** A port of the block that only marks it as taken. */
export const CLAIM_OFFSET = 7;
/** How many entries may run at once: the current one, and those that are finishing their connections. */
export const MAX_ENTRIES = 64;
const GUARD_OFFSET = OFFSET.pools + 2 * MAX_POOLS;
const SLOTS_OFFSET = GUARD_OFFSET + 32;
export const CONTROL_PORT_COUNT = SLOTS_OFFSET + 2 * MAX_SLOTS;

/** First ports of the blocks that a cluster may take. They lie outside Linux's range for outgoing connections. */
export const CONTROL_BLOCKS = [61000, 28400].flatMap((first) =>
  Array.from({ length: 8 }, (_, n) => first + n * CONTROL_PORT_COUNT),
);

/** The last part of each container's address. Exit slots follow from `exits` on. */
const CONTAINERS = {
  gateway: 1,
  entry: 2,
  haproxy: 3,
  redis: 4,
  supervisor: 5,
  scout: 6,
  relay: 7,
  'demo-servers': 8,
  'demo-origin': 9,
  exits: 20,
};
export type FixedProcess = Exclude<keyof typeof CONTAINERS, 'exits'>;

export type SocketAddress = Endpoint | { path: string };

/** Where a cluster runs. This is all that the two runtimes differ in, as far as addresses go. */
export type Site = {
  /** The host's own address on its network. */
  machine?: string;
} & (
  | { runtime: 'native'; firstPort: number; socketDir: string }
  /** With `hidesClients`, the engine shows containers no client's real address. */
  | { runtime: 'compose'; subnet: string; hidesClients?: boolean }
);

/** The address of everything in a cluster. */
export interface Layout {
  site: Site;
  controlPorts: { from: number; to: number };
  /** What the processes bind, which under Compose is not what the host publishes. */
  bind(published: Endpoint): Endpoint;
  hostOf(process: FixedProcess): string;
  supervisor: Endpoint;
  redis: Endpoint;
  scout: Endpoint;
  entryApi(slot: number): SocketAddress;
  /** The entry's own inbound for direct traffic whose name it has resolved. */
  entryGuard: Endpoint;
  demo: Endpoint;
  haproxy: { socketDir: string; worker: SocketAddress; master: SocketAddress };
  relayReports: Endpoint;
  relayMeter: Endpoint;
  /** Where a pool's connections enter HAProxy from the entry, the relay from the entry, and HAProxy from the relay. */
  pool(index: number): { frontend: Endpoint; relay: { listen: Endpoint; target: SocketAddress } };
  slot(number: number): { inbound: Endpoint; check: Endpoint };
}

const LOOPBACK = '127.0.0.1';
const CONTAINER_CHECK_PORT = 80;
export const CONTAINER_SOCKET_DIR = '/run/exitpool';

export function layoutOf(site: Site): Layout {
  const native = site.runtime === 'native';
  const firstPort = native ? site.firstPort : CONTROL_BLOCKS[0]!;
  const host = (last: number): string => (native ? LOOPBACK : site.subnet.replace(/0\/24$/, String(last)));
  const at = (process: FixedProcess, offset: number): Endpoint => ({
    host: host(CONTAINERS[process]),
    port: firstPort + offset,
  });
  const socketDir = native ? site.socketDir : CONTAINER_SOCKET_DIR;
  return {
    site,
    controlPorts: { from: firstPort, to: firstPort + CONTROL_PORT_COUNT - 1 },
    bind: (published) => (native ? published : { host: '0.0.0.0', port: published.port }),
    hostOf: (process) => host(CONTAINERS[process]),
    supervisor: at('supervisor', OFFSET.supervisor),
    redis: at('redis', OFFSET.redis),
    scout: at('scout', OFFSET.scout),
    // The entries' container has an address of its own, so there the exits' ports are free.
    entryApi: (slot) => (native ? { path: `${socketDir}/${entryName(slot)}.sock` } : at('entry', GUARD_OFFSET + slot)),
    entryGuard: { host: LOOPBACK, port: firstPort + GUARD_OFFSET },
    demo: at('demo-servers', OFFSET.demo),
    haproxy: {
      socketDir,
      worker: native ? { path: `${socketDir}/haproxy.sock` } : at('haproxy', OFFSET.haproxy),
      master: native ? { path: `${socketDir}/master.sock` } : at('haproxy', OFFSET.haproxyMaster),
    },
    relayReports: at('relay', OFFSET.relayReports),
    relayMeter: at('relay', OFFSET.relayMeter),
    pool(index) {
      const offset = OFFSET.pools + 2 * index;
      const target = native ? { path: `${socketDir}/pool-${index}.sock` } : at('haproxy', offset + 1);
      return { frontend: at('haproxy', offset), relay: { listen: at('relay', offset + 1), target } };
    },
    slot(number) {
      const inbound = { host: host(CONTAINERS.exits + number), port: firstPort + SLOTS_OFFSET + 2 * (number - 1) };
      return { inbound, check: { host: inbound.host, port: native ? inbound.port + 1 : CONTAINER_CHECK_PORT } };
    },
  };
}

/** The addresses that the engine hands out itself, which only the doors take. */
export function doorRangeOf(subnet: string): string {
  return subnet.replace(/0\/24$/, '224/27');
}

export function entryName(slot: number): string {
  return slot === 1 ? 'entry' : `entry-${slot}`;
}
