import { isLoneContainer } from '../../../config/profile/image.ts';
import { isLoopback, reachable, type Endpoint, type SocketAddress } from '../../../lib/net/endpoint.ts';
import {
  addressesIn,
  seatOnPorts,
  type FixedProcess,
  type Layout,
  type SeatPorts,
  type SlotAddresses,
} from '../../topology/layout.ts';
import { coreNumberOf, isSharedSlot, seatOf, sharedCoreName } from '../../topology/seating.ts';
import { PORTS_PER_CORE } from './seat-ports.ts';

/** Every process is on this machine's loopback, or on a Unix socket in a private folder, and sees clients as they are. */
export function nativeLayout(place: {
  firstPort: number;
  socketDir: string;
  machine?: string;
  seatPorts?: SeatPorts;
}): Layout {
  const { firstPort, socketDir, machine, seatPorts } = place;
  const addresses = addressesIn(firstPort, socketDir, hostOf);
  const socket = (name: string): SocketAddress => ({ path: `${socketDir}/${name}.sock` });
  const layout: Layout = {
    ...addresses,
    runtime: 'native',
    machine,
    seatPorts,
    isInContainer: false,
    redis: undefined,
    share: { ...addresses.share, api: socket('share') },
    haproxy: { socketDir, worker: socket('haproxy'), master: socket('master'), responder: socket('responder') },
    frontend: (index) => socket(`pool-${index}`),
    coreApi: (core) => socket(sharedCoreName(core)),
    slot: (number) =>
      layout.seatPorts && isSharedSlot(number) ? seatIn(layout.seatPorts, number) : addresses.slot(number),
    bind: (published) => published,
    reach: (_, published) => reachable(published),
    sourceOf: () => undefined,
    // Behind a published port, a container's own address is of no use. Clients take 0.0.0.0 for the one that they reached.
    udpOn: ({ host }) => ({ samePort: !isLoopback(host), ...(isLoneContainer() && { address: host }) }),
    admitted: (allow) => allow,
  };
  return layout;
}

function seatIn({ from, moved }: SeatPorts, slot: number): SlotAddresses {
  const { inbound, check } = seatOnPorts('127.0.0.1', from + (coreNumberOf(slot) - 1) * PORTS_PER_CORE, slot);
  const free = ({ host, port }: Endpoint): Endpoint => ({
    host,
    port: moved.find(([busy]) => busy === port)?.[1] ?? port,
  });
  return { inbound: free(inbound), check: free(check) };
}

/** Linux has all of 127.0.0.0/8, so thousands of shared exits take two ports, and those lie in the guarded block. */
function hostOf(process: FixedProcess | number): string {
  if (typeof process !== 'number' || !isSharedSlot(process)) return '127.0.0.1';
  return `127.${100 + coreNumberOf(process)}.${Math.floor(seatOf(process) / 100)}.${100 + (seatOf(process) % 100)}`;
}
