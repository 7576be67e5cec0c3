import { dialAt } from '../../upstreams/address.ts';
import type { ExitSpec } from '../../upstreams/cores/exit-config.ts';
import type { Exit } from '../topology/intent.ts';
import type { Slot, Topology } from '../topology/topology.ts';

export function exitSpecOf({ layout, secrets }: Topology, slot: Slot, exit: Exit): ExitSpec {
  const { checkTarget, ...settings } = exit.settings;
  const upstream = exit.upstream.dial.reveal();
  // Port 80 is too common to guard, so in a container the check port guards itself.
  const checker = layout.sourceOf('haproxy');
  return {
    ...settings,
    upstream: exit.address ? dialAt(upstream, exit.address) : upstream,
    inbound: slot.inbound,
    id: secrets.tunnelId,
    check: { listen: slot.check, target: checkTarget, allowFrom: checker ? [checker] : undefined },
  };
}
