import { whyTaken } from '../../../cluster/runtime/ports.ts';
import type { Config } from '../../../config/config.ts';
import { listenersOf } from '../../../config/profile/sections/listen.ts';
import { acceptsConnections, formatEndpoint, reachable, type Endpoint } from '../../../lib/net/endpoint.ts';
import { ownPortOf } from '../../../users/links.ts';
import type { Inspection } from './findings.ts';

/** Whether the profile's ports could be bound, apart from those that the cluster holds itself. */
export async function inspectPorts({ listen, users }: Config, held: number[]): Promise<Inspection> {
  const wanted = [
    ...listenersOf(listen).map(({ name, ...endpoint }) => ({
      setting: `listen.${name}`,
      endpoint,
      udp: name === 'socks',
    })),
    ...users.flatMap((user) => {
      const endpoint = ownPortOf(user);
      return endpoint ? { setting: `the port of the user ${user.name}`, endpoint, udp: user.protocol === 'socks' } : [];
    }),
  ].filter(({ endpoint }) => !held.includes(endpoint.port));
  const troubles = await Promise.all(
    wanted.map(async ({ setting, endpoint, udp }) => {
      const cause = await whyTaken(endpoint, udp);
      const free = `Stop what holds the port (\`lsof -i :${endpoint.port}\` names it), or change`;
      const fix = `${cause?.includes('in use') ? free : 'Change'} ${setting} in the profile.`;
      return cause ? { message: `${cause}, and ${setting} needs it.`, fix } : [];
    }),
  );
  return { detail: `${wanted.map(({ endpoint }) => endpoint.port).join(', ')} free`, troubles: troubles.flat() };
}

/** Whether a running cluster takes connections where it should. */
export async function inspectListeners(listeners: (Endpoint & { name: string })[]): Promise<Inspection> {
  const open = await Promise.all(listeners.map((listener) => acceptsConnections(reachable(listener))));
  return {
    detail: `listening on ${listeners.map(({ name, port }) => `${port} (${name})`).join(', ')}`,
    troubles: listeners
      .filter((_, index) => !open[index])
      .map((listener) => ({
        message: `Nothing listens on ${formatEndpoint(listener)}, the cluster's ${listener.name} port.`,
        fix: "The cluster's log says why its process does not start. Mend that, and restart the cluster.",
      })),
  };
}
