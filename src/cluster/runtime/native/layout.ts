import { isLoopback, reachable, type SocketAddress } from '../../../lib/net/endpoint.ts';
import { addressesIn, type FixedProcess, type Layout } from '../../topology/layout.ts';
import { coreNumberOf, isSharedSlot, seatOf, sharedCoreName } from '../../topology/seating.ts';

/** Every process is on this machine's loopback, or on a Unix socket in a private folder, and sees clients as they are. */
export function nativeLayout(place: { firstPort: number; socketDir: string; machine?: string }): Layout {
  const { firstPort, socketDir, machine } = place;
  const addresses = addressesIn(firstPort, socketDir, hostOf);
  const socket = (name: string): SocketAddress => ({ path: `${socketDir}/${name}.sock` });
  return {
    ...addresses,
    runtime: 'native',
    machine,
    isInContainer: false,
    redis: undefined,
    share: { ...addresses.share, api: socket('share') },
    haproxy: { socketDir, worker: socket('haproxy'), master: socket('master'), responder: socket('responder') },
    frontend: (index) => socket(`pool-${index}`),
    coreApi: (core) => socket(sharedCoreName(core)),
    bind: (published) => published,
    reach: (_, published) => reachable(published),
    sourceOf: () => undefined,
    udpOn: ({ host }) => ({ samePort: !isLoopback(host) }),
    admitted: (allow) => allow,
  };
}

/** Linux has all of 127.0.0.0/8, so thousands of shared exits take two ports, and those lie in the guarded block. */
function hostOf(process: FixedProcess | number): string {
  if (typeof process !== 'number' || !isSharedSlot(process)) return '127.0.0.1';
  return `127.${100 + coreNumberOf(process)}.${Math.floor(seatOf(process) / 100)}.${100 + (seatOf(process) % 100)}`;
}
