import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Config } from '../../config/config.ts';
import { listenersOf, type ListenPort } from '../../config/profile/sections/listen.ts';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { formatEndpoint, tryBind, type Endpoint } from '../../lib/net/endpoint.ts';
import { ownPortOf } from '../../users/links.ts';
import { ownPortsOf, type Layout } from '../topology/layout.ts';

/** Says why a port cannot be had, if it cannot. */
export type PortCheck = (endpoint: Endpoint, udp: boolean) => Promise<string | undefined> | string | undefined;

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'is in use by another program',
  EACCES: 'needs privileges that this user lacks',
  EADDRNOTAVAIL: 'is not an address of this machine',
};

/** A core and HAProxy would share a busy port without a word, so it is checked here. */
export async function assertPortsFree(
  listen: Config['listen'],
  isOurs: (name: ListenPort, port: number) => boolean,
): Promise<void> {
  for (const { name, ...endpoint } of listenersOf(listen)) {
    const cause = isOurs(name, endpoint.port) ? undefined : await whyTaken(endpoint, name === 'socks');
    if (cause) throw new ExitpoolError('conflict', `${cause}. Free the port, or change listen.${name} in the profile.`);
  }
}

/** Checks the users' own ports that `before` did not have. */
export async function assertOwnPorts({ users }: Config, before: Config | undefined, check: PortCheck): Promise<void> {
  const held = new Set(before?.users.map(({ port }) => port?.port));
  for (const user of users) {
    const endpoint = ownPortOf(user);
    const cause = endpoint && !held.has(endpoint.port) && (await check(endpoint, user.protocol === 'socks'));
    if (cause) throw new ExitpoolError('conflict', `the user ${user.name}: port: ${cause}. Choose another port.`);
  }
}

export function whyReserved(layout: Layout, { port }: Endpoint): string | undefined {
  const block = ownPortsOf(layout).find(({ from, to }) => port >= from && port <= to);
  return block && `${port} is among the cluster's own, ${block.from} to ${block.to}`;
}

export async function whyTaken(endpoint: Endpoint, udp: boolean): Promise<string | undefined> {
  try {
    await tryBind(endpoint);
    if (udp) await tryBindUdp(endpoint);
    return undefined;
  } catch (error) {
    return `${formatEndpoint(endpoint)} ${CAUSES[systemCode(error) ?? ''] ?? `cannot be bound (${messageOf(error)})`}`;
  }
}

function tryBindUdp({ host, port }: Endpoint): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    socket.once('error', (error) => socket.close(() => reject(error)));
    socket.bind(port, host, () => socket.close(resolve));
  });
}
