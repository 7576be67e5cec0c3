import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Secret } from '../../lib/secret.ts';
import type { CoreBuild } from '../cores/core.ts';
import { vlessInbound } from '../cores/inbounds.ts';
import { singBoxOutbounds, v2rayOutbounds } from '../cores/outbounds.ts';
import type { TaggedUpstream } from '../cores/tags.ts';
import { tunnelDns } from '../cores/tunnel-dns.ts';
import { hasTunnel } from './tunnel-start.ts';

export interface BatchMember extends TaggedUpstream {
  /** The VLESS id whose connections go to this upstream. */
  clientId: Secret;
}

/** One listener in front of many upstreams. A connection that matches none goes nowhere. */
export function batchConfig(core: CoreBuild, listen: Endpoint, members: BatchMember[]): object {
  const clients = members.map(({ tag, clientId }) => ({ name: tag, id: clientId }));
  const inbounds = [vlessInbound(core, listen, clients)];
  if (core.name === 'sing-box') {
    const rules = [
      ...members.map(({ tag }) => ({ auth_user: tag, outbound: tag })),
      { inbound: 'traffic', action: 'reject' },
    ];
    const { dns, route } = tunnelDns(core, members, (tag) => ({ auth_user: tag }));
    const log = { level: hasTunnel(members) ? 'info' : 'error' };
    return { log, dns, inbounds, ...singBoxOutbounds(core, members), route: { rules, ...route } };
  }
  return {
    log: { loglevel: 'error', access: 'none' },
    inbounds,
    outbounds: [
      { tag: 'nowhere', protocol: 'blackhole' },
      ...members.flatMap((member) => v2rayOutbounds(core, member)),
    ],
    routing: { rules: members.map(({ tag }) => ({ type: 'field', user: [tag], outboundTag: tag })) },
  };
}
