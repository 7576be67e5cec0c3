import { isLive, type Exit, type Intent } from '../cluster/topology/intent.ts';
import type { Topology } from '../cluster/topology/topology.ts';
import type { Immutable } from '../lib/immutable.ts';
import { vlessDial, type Dial } from '../lib/net/tunnel.ts';

type Cluster = Pick<Topology, 'layout' | 'secrets'>;

/** Straight into one exit, past the gateway and HAProxy. */
export function dialThrough({ layout, secrets }: Cluster, { slot }: Pick<Exit, 'slot'>, network?: 'tcp' | 'udp'): Dial {
  return vlessDial(layout.slot(slot).inbound, secrets.tunnelId, network);
}

/** Ways out through working exits, for a provider, a download or a webhook that is blocked. */
export function tunnelsOf(cluster: Cluster, { exits }: Immutable<Intent>): Dial[] {
  return exits.filter(isLive).map((exit) => dialThrough(cluster, exit));
}
