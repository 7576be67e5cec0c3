import { MAX_SLOTS } from '../../config/sections/pools.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';

/** Every inner listener sits in one block of ports, which the gateway refuses as a destination on this machine. */
const OFFSET = {
  supervisor: 0,
  haproxy: 1,
  haproxyMaster: 2,
  redis: 3,
  scout: 4,
  demo: 8,
  gatewayControl: 9,
  gatewayReports: 10,
  gatewayPicks: 11,
  shareHop: 12,
  shareApi: 13,
  pools: 16,
};
/** A port of the block that only marks it as taken. */
export const CLAIM_OFFSET = 7;
/** Running exits are taken over on their ports, so this must not move. */
const SLOTS_OFFSET = 112;
export const CONTROL_PORT_COUNT = SLOTS_OFFSET + 2 * MAX_SLOTS;

/** First ports of the blocks that a cluster may take. They lie outside Linux's range for outgoing connections. */
export const CONTROL_BLOCKS = [61000, 28400].flatMap((first) =>
  Array.from({ length: 8 }, (_, n) => first + n * CONTROL_PORT_COUNT),
);

/** The last part of each container's address. Exit slots follow from `exits` on. */
const CONTAINERS = {
  router: 1,
  gateway: 2,
  haproxy: 3,
  redis: 4,
  supervisor: 5,
  scout: 6,
  share: 7,
  'demo-servers': 8,
  'demo-origin': 9,
  exits: 20,
};
export type FixedProcess = Exclude<keyof typeof CONTAINERS, 'exits'>;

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
  gateway: { control: Endpoint; reports: Endpoint; picks: Endpoint };
  /** `hop` is where the share core hands its connections to the gateway. */
  share: { hop: Endpoint; api: SocketAddress };
  demo: Endpoint;
  haproxy: { socketDir: string; worker: SocketAddress; master: SocketAddress };
  /** Where a pool's connections enter HAProxy. */
  frontend(poolIndex: number): SocketAddress;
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
    gateway: {
      control: at('gateway', OFFSET.gatewayControl),
      reports: at('gateway', OFFSET.gatewayReports),
      picks: at('gateway', OFFSET.gatewayPicks),
    },
    share: {
      hop: at('gateway', OFFSET.shareHop),
      api: native ? { path: `${socketDir}/share.sock` } : at('share', OFFSET.shareApi),
    },
    demo: at('demo-servers', OFFSET.demo),
    haproxy: {
      socketDir,
      worker: native ? { path: `${socketDir}/haproxy.sock` } : at('haproxy', OFFSET.haproxy),
      master: native ? { path: `${socketDir}/master.sock` } : at('haproxy', OFFSET.haproxyMaster),
    },
    frontend: (index) => (native ? { path: `${socketDir}/pool-${index}.sock` } : at('haproxy', OFFSET.pools + index)),
    slot(number) {
      const inbound = { host: host(CONTAINERS.exits + number), port: firstPort + SLOTS_OFFSET + 2 * (number - 1) };
      return { inbound, check: { host: inbound.host, port: native ? inbound.port + 1 : CONTAINER_CHECK_PORT } };
    },
  };
}

/** The addresses that the engine hands out itself, which only the port forwarders take. */
export function forwarderRangeOf(subnet: string): string {
  return subnet.replace(/0\/24$/, '224/27');
}
