import { THIS_MACHINE } from '../net/endpoint.ts';
import type { Topology } from '../topology/topology.ts';
import { vlessOutbound } from './entry-outbounds.ts';
import { vlessInbound } from './inbounds.ts';
import { PINNED_CORES } from '../upstream/core.ts';

export const DIRECT = 'direct';
export const REJECT = 'reject';
const REDIS_PORT = '6379';
const RESOLVE = 'resolve';
const RESOLVED = 'resolved';

export interface Guards {
  inbounds: object[];
  outbounds: object[];
  /** Rules that go before the user's. */
  first: object[];
  /** The rules that send what matches `condition` direct. */
  direct(condition: object): object[];
}

/**
 * Keeps proxy clients away from the cluster itself. Inner listeners are refused by port, whatever the host.
 * The admin port's number is too common for that, so direct traffic to it is resolved first and then routed
 * again by address: the address that was judged is the one that is dialled.
 */
export function guards({ layout, profile, secrets }: Topology): Guards {
  const { from, to } = layout.controlPorts;
  const redis = profile.store.redis?.reveal();
  const adminPort = String(profile.listen.admin.port);
  const ownAddresses = [...THIS_MACHINE, profile.listen.admin.host];
  const reject = (condition: object): object => ({ ...condition, outboundTag: REJECT });
  return {
    inbounds: [{ ...vlessInbound(PINNED_CORES.v2ray, layout.guard, [{ id: secrets.tunnelId }]), tag: RESOLVED }],
    outbounds: [
      { tag: RESOLVE, protocol: 'freedom', settings: { domainStrategy: 'UseIPv4' }, proxySettings: { tag: RESOLVED } },
      vlessOutbound(RESOLVED, layout.guard, secrets.tunnelId),
    ],
    first: [
      reject({ network: 'tcp', port: `${from}-${to}` }),
      ...(redis ? [reject({ network: 'tcp', port: new URL(redis).port || REDIS_PORT })] : []),
      ...(layout.site.runtime === 'compose' ? [reject({ ip: [layout.site.subnet] })] : []),
      reject({ network: 'tcp', port: adminPort, ip: ownAddresses }),
      reject({ network: 'tcp', port: adminPort, domain: ['domain:localhost'] }),
      // A name that comes round again did not resolve.
      reject({ inboundTag: [RESOLVED], domain: ['regexp:.'] }),
      { inboundTag: [RESOLVED], outboundTag: DIRECT },
    ],
    direct: (condition) => [
      { ...condition, network: 'tcp', port: adminPort, outboundTag: RESOLVE },
      { network: 'tcp,udp', ...condition, outboundTag: DIRECT },
    ],
  };
}
