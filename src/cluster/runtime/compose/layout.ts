import { isLoopback } from '../../../lib/net/endpoint.ts';
import { cidrContains, complementOf } from '../../../routing/lists/cidr.ts';
import { addressesIn, FIRST_BLOCK, seatOnPorts, type FixedProcess, type Layout } from '../../topology/layout.ts';
import { coreNumberOf, isSharedSlot } from '../../topology/seating.ts';
import type { Launch } from './launch.ts';

/** The last part of each container's address. */
const HOSTS: Record<FixedProcess, number> = {
  gateway: 2,
  haproxy: 3,
  redis: 4,
  supervisor: 5,
  scout: 6,
  share: 7,
  'demo-servers': 8,
  'demo-origin': 9,
};
const ROUTER = 1;
/** Exit slots follow this one. */
const EXITS = 20;
/** Shared cores have what is left below and above those. */
const SHARED_CORES = [10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 221, 222, 223];
/** The addresses that the engine hands out itself, which only the port forwarders take. */
const FORWARDERS = '224/27';
const CHECK_PORT = 80;
/** Below the ports that a container dials from. */
const FIRST_SEAT_PORT = 10_000;

/** Every process has an address of its own in the project's network, and the engine publishes the host's ports. */
export function composeLayout({
  network: { subnet },
  engine: { machine, hidesClients },
}: Pick<Launch, 'network' | 'engine'>): Layout & Required<Pick<Layout, 'network' | 'redis'>> {
  const inSubnet = (last: number | string): string => subnet.replace(/0\/24$/, String(last));
  const hostOf = (process: FixedProcess | number): string =>
    inSubnet(typeof process === 'number' ? slotHost(process) : HOSTS[process]);
  const addresses = addressesIn(FIRST_BLOCK, '/run/exitpool', hostOf);
  const router = inSubnet(ROUTER);
  return {
    ...addresses,
    runtime: 'compose',
    machine,
    network: { subnet, router },
    isInContainer: true,
    forwarders: inSubnet(FORWARDERS),
    slot: (number) =>
      isSharedSlot(number)
        ? seatOnPorts(hostOf(number), FIRST_SEAT_PORT, number)
        : { ...addresses.slot(number), check: { host: hostOf(number), port: CHECK_PORT } },
    bind: ({ port }) => ({ host: '0.0.0.0', port }),
    reach: (process, { port }) => ({ host: hostOf(process), port }),
    sourceOf: hostOf,
    // In a container the gateway cannot see which of the host's addresses a client has reached.
    udpOn: ({ host }) => ({ samePort: true, address: host }),
    // Docker shows some clients as the router, so that address counts only on a port that nobody but this machine can reach.
    admitted(allow, { host }) {
      if (!isLoopback(host)) return hidesClients ? [] : complementOf([...complementOf(allow), subnet]);
      if (!allow.some((cidr) => cidrContains(cidr, host))) return [];
      return hidesClients ? complementOf([]) : [`${router}/32`];
    },
    allowCaveat: hidesClients
      ? 'this Docker engine hides the address of every client, so allow admits nobody. Give users a password instead'
      : "Docker shows clients on this machine and IPv6 clients as its network's router, so allow does not admit those",
  };
}

function slotHost(slot: number): number {
  return isSharedSlot(slot) ? SHARED_CORES[coreNumberOf(slot) - 1]! : EXITS + slot;
}
