import { template } from '../base/template.ts';
import { DAY } from '../base/units.ts';
import { formatEndpoint } from '../net/endpoint.ts';
import { admitted, type Gate } from '../topology/gates.ts';
import type { Topology } from '../topology/topology.ts';

/** The entry ends quiet tunnels. A limit that followed the profile would restart the door with it. */
const LONGEST_IDLE_MS = 15 * DAY;

const render = template<object>('templates/door.cfg.hbs');

/** The config of the container that holds a user's own port under Compose. */
export function doorConfig({ published, owner }: Gate, { layout }: Topology): string {
  return render({
    bind: formatEndpoint(layout.bind(published)),
    sources: admitted(owner!.allow!, published, layout.site),
    entry: formatEndpoint({ host: layout.hostOf('entry'), port: published.port }),
    idle: `${LONGEST_IDLE_MS}ms`,
  });
}
