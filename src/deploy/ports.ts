import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { ExitpoolError, messageOf, systemCode } from '../base/errors.ts';
import { formatEndpoint, tryBind, type Endpoint } from '../net/endpoint.ts';
import type { Profile } from '../profile/profile.ts';

export type ListenPort = 'socks' | 'http' | 'admin';
export const LISTEN_PORTS: ListenPort[] = ['socks', 'http', 'admin'];

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'is in use by another program',
  EACCES: 'needs privileges that this user lacks',
  EADDRNOTAVAIL: 'is not an address of this machine',
};

/** v2ray and HAProxy would share a busy port without a word, so it is checked here. */
export async function assertPortsFree(listen: Profile['listen'], names: ListenPort[]): Promise<void> {
  for (const name of names) {
    try {
      await tryBind(listen[name]);
      if (name === 'socks') await tryBindUdp(listen[name]);
    } catch (error) {
      const cause = CAUSES[systemCode(error) ?? ''] ?? `cannot be bound (${messageOf(error)})`;
      throw new ExitpoolError(
        'conflict',
        `${formatEndpoint(listen[name])} ${cause}. Free the port, or change listen.${name} in the profile.`,
      );
    }
  }
}

function tryBindUdp({ host, port }: Endpoint): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    socket.once('error', (error) => socket.close(() => reject(error)));
    socket.bind(port, host, () => socket.close(resolve));
  });
}
