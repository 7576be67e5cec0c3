import { SECOND } from '../base/units.ts';
import { reachable, type Endpoint } from '../net/endpoint.ts';
import type { Topology } from '../topology/topology.ts';
import { DIRECT, guards, REJECT } from './entry-guards.ts';
import { vlessOutbound } from './entry-outbounds.ts';

/** The config of the core that apps talk to. It reads alike in v2ray 4 and 5. */
export function entryConfig(topology: Topology): object {
  const { profile, layout } = topology;
  const target = profile.routing.default;
  const pool = topology.pools.find(({ name }) => name === target);
  const guard = guards(topology);
  return {
    log: { loglevel: 'warning', access: 'none' },
    policy: {
      levels: {
        0: {
          connIdle: Math.ceil(profile.timeouts.idle / SECOND),
          downlinkOnly: Math.ceil(profile.timeouts.halfClosed / SECOND),
          // v2ray tells the app that the server has closed only when this wait is over.
          uplinkOnly: 1,
        },
      },
    },
    inbounds: [
      inbound('socks', layout.bind.socks, { auth: 'noauth', udp: true, ip: reachable(profile.listen.socks).host }),
      inbound('http', layout.bind.http, {}),
      ...guard.inbounds,
    ],
    // What no rule matches goes to the first, so a mistake fails closed.
    outbounds: [
      { tag: REJECT, protocol: 'blackhole' },
      ...(pool
        ? [
            vlessOutbound(
              poolTag(pool.name),
              profile.retry ? pool.relay.listen : pool.frontend,
              topology.secrets.tunnelId,
            ),
          ]
        : []),
      { tag: DIRECT, protocol: 'freedom' },
      ...guard.outbounds,
    ],
    routing: {
      domainStrategy: 'AsIs',
      rules: [
        ...guard.first,
        ...(target === DIRECT
          ? guard.direct({})
          : [{ network: 'tcp,udp', outboundTag: pool ? poolTag(target) : REJECT }]),
      ].map((rule) => ({ type: 'field', ...rule })),
    },
  };
}

function inbound(protocol: 'socks' | 'http', { host, port }: Endpoint, settings: object): object {
  return { tag: protocol, protocol, listen: host, port, settings };
}

function poolTag(pool: string): string {
  return `pool.${pool}`;
}
