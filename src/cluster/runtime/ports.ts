import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Config } from '../../config/config.ts';
import { listenersOf, type ListenPort } from '../../config/sections/listen.ts';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { formatEndpoint, tryBind, type Endpoint } from '../../lib/net/endpoint.ts';
import { ownPortOf } from '../../users/links.ts';
import { forwarderName } from '../render/processes.ts';
import type { Runtime } from './driver.ts';
import { layoutOf, type Site } from '../topology/layout.ts';
import type { Deployer } from '../deploy/deployer.ts';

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

/** Checks the users' own ports that `before` did not have. Under Compose only the engine can tell whether one is free. */
export async function assertOwnPortsFree(config: Config, before: Config | undefined, site: Site): Promise<void> {
  const { from, to } = layoutOf(site).controlPorts;
  for (const { name, endpoint, udp } of newOwnPorts(config, before)) {
    const inner =
      endpoint.port >= from && endpoint.port <= to && `${endpoint.port} is among the cluster's own, ${from} to ${to}`;
    const cause = inner || (site.runtime === 'native' && (await whyTaken(endpoint, udp)));
    if (cause) throw new ExitpoolError('conflict', `the user ${name}: port: ${cause}. Choose another port.`);
  }
}

export async function assertForwardersRun(
  config: Config,
  before: Config,
  { deployer, runtime }: { deployer: Deployer; runtime: Runtime },
): Promise<void> {
  for (const { name, endpoint } of newOwnPorts(config, before)) {
    await deployer.started();
    if (runtime.status(forwarderName(endpoint)).running) continue;
    const cause = `Docker cannot publish ${formatEndpoint(endpoint)}, which another program may be using`;
    throw new ExitpoolError('conflict', `the user ${name}: port: ${cause}. Choose another port.`);
  }
}

function newOwnPorts({ users }: Config, before?: Config): { name: string; endpoint: Endpoint; udp: boolean }[] {
  const held = new Set(before?.users.map(({ port }) => port?.port));
  return users.flatMap((user) => {
    const endpoint = ownPortOf(user);
    return endpoint && !held.has(endpoint.port) ? { name: user.name, endpoint, udp: user.protocol === 'socks' } : [];
  });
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
