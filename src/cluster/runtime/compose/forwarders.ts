/**
 * Adding a port to the gateway's container would recreate it and cut everybody off.
 * So a user's own port gets a container, which passes it on.
 */
import { formatEndpoint, type Endpoint } from '../../../lib/net/endpoint.ts';
import { template } from '../../../lib/template.ts';
import { DAY } from '../../../lib/units.ts';
import { ownPortOf } from '../../../users/links.ts';
import type { RenderTarget, WithConfig } from '../../render/processes.ts';
import { forwarderName } from '../../topology/liveness.ts';
import type { Topology } from '../../topology/topology.ts';
import type { ProcessManager } from '../process-manager.ts';

/** The gateway ends quiet tunnels. A limit that followed the profile would restart the forwarder with it. */
const LONGEST_IDLE_MS = 15 * DAY;

const render = template<object>('templates/forwarder.cfg.hbs');

export function forwardersOf(
  { config, layout }: Pick<Topology, 'config' | 'layout'>,
  { haproxy }: RenderTarget,
): { definition: WithConfig; content: string }[] {
  return config.users
    .flatMap((user) => ownPortOf(user) ?? [])
    .map((published) => ({
      definition: {
        name: forwarderName(published),
        program: haproxy.path,
        // Another name for the folder would recreate every forwarder that runs.
        config: { file: `doors/${forwarderName(published)}/haproxy.cfg`, mountAt: '/usr/local/etc/haproxy' },
        publishes: [published],
        args: (path) => ['-f', path],
      },
      content: render({
        bind: formatEndpoint(layout.bind(published)),
        gateway: formatEndpoint(layout.reach('gateway', published)),
        idle: `${LONGEST_IDLE_MS}ms`,
      }),
    }));
}

/** Only the engine can tell whether a port of the host is free, by starting its forwarder. */
export async function whyUnpublished(processes: ProcessManager, endpoint: Endpoint): Promise<string | undefined> {
  await processes.settle();
  if (processes.status(forwarderName(endpoint)).running) return undefined;
  return `Docker cannot publish ${formatEndpoint(endpoint)}, which another program may be using`;
}
