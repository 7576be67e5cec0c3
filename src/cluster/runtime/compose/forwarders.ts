import { formatEndpoint, type Endpoint } from '../../../lib/net/endpoint.ts';
import { template } from '../../../lib/template.ts';
import { DAY } from '../../../lib/units.ts';
import type { Layout } from '../../topology/layout.ts';

/** The gateway ends quiet tunnels. A limit that followed the profile would restart the forwarder with it. */
const LONGEST_IDLE_MS = 15 * DAY;

const render = template<object>('templates/forwarder.cfg.hbs');

/** The config of the container that holds a user's own port under Compose. */
export function forwarderConfig(published: Endpoint, layout: Layout): string {
  return render({
    bind: formatEndpoint(layout.bind(published)),
    gateway: formatEndpoint({ host: layout.hostOf('gateway'), port: published.port }),
    idle: `${LONGEST_IDLE_MS}ms`,
  });
}
