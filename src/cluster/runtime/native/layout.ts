import { isLoopback, reachable, type SocketAddress } from '../../../lib/net/endpoint.ts';
import { addressesIn, type Layout } from '../../topology/layout.ts';

/** Every process is on this machine's loopback, or on a Unix socket in a private folder, and sees clients as they are. */
export function nativeLayout(place: { firstPort: number; socketDir: string; machine?: string }): Layout {
  const { firstPort, socketDir, machine } = place;
  const addresses = addressesIn(firstPort, socketDir, () => '127.0.0.1');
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
    bind: (published) => published,
    reach: (_, published) => reachable(published),
    sourceOf: () => undefined,
    udpOn: ({ host }) => ({ samePort: !isLoopback(host) }),
    admitted: (allow) => allow,
  };
}
