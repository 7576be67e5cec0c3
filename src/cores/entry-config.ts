import { SECOND } from '../base/units.ts';
import { isLoopback, reachable, type Endpoint } from '../net/endpoint.ts';
import { DIRECT, REJECT } from '../routing/rule.ts';
import type { Topology } from '../topology/topology.ts';
import { apiParts } from './entry-api.ts';
import { guards } from './entry-guards.ts';
import { vlessOutbound } from './entry-outbounds.ts';
import { conditionOf } from './entry-rules.ts';

/** The tags of the inbounds that apps connect to. */
export const PUBLIC_INBOUNDS = ['socks', 'http'] as const;

/** The config of the core that apps talk to, in one of the entry's slots. It reads alike in v2ray 4 and 5. */
export function entryConfig(topology: Topology, slot: number): object {
  const { profile, layout, routes, secrets } = topology;
  const guard = guards(topology, slot);
  const api = apiParts(layout, slot);
  const used = topology.pools.filter(({ name }) => routes.some(({ to }) => to === name));
  return {
    log: { loglevel: 'warning', access: 'none' },
    api: api.settings,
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
    inbounds: [...publicInbounds(topology), guard.inbound, api.inbound],
    // What no rule matches goes to the first, so a mistake fails closed.
    outbounds: [
      { tag: REJECT, protocol: 'blackhole' },
      ...used.map((pool) =>
        vlessOutbound(tagOf(pool.name), profile.retry ? pool.relay.listen : pool.frontend, secrets.tunnelId),
      ),
      { tag: DIRECT, protocol: 'freedom' },
      ...guard.outbounds,
    ],
    routing: {
      domainStrategy: profile.routing.resolve ? 'IPOnDemand' : 'AsIs',
      rules: [
        ...api.rules,
        ...guard.rules,
        ...routes.flatMap((route) =>
          route.to === DIRECT ? guard.direct(route) : { ...conditionOf(route), outboundTag: tagOf(route.to) },
        ),
      ].map((rule) => ({ type: 'field', ...rule })),
    },
  };
}

function publicInbounds({ profile, layout }: Topology): object[] {
  const { users, listen, routing } = profile;
  const accounts =
    users.length > 0 ? users.map(({ name, password }) => ({ user: name, pass: password.reveal() })) : undefined;
  // Sniffing replaces the address that an app asked for, and holds up protocols where the server speaks first. So it is on only where it is of use.
  const sniffing =
    (routing.sniff ?? routing.rules.some(({ domain }) => domain))
      ? { enabled: true, destOverride: ['http', 'tls'] }
      : undefined;
  const inbound = (protocol: (typeof PUBLIC_INBOUNDS)[number], { host, port }: Endpoint, settings: object): object => ({
    tag: protocol,
    protocol,
    listen: host,
    port,
    settings,
    sniffing,
  });
  // v2ray's UDP port asks for no password, so with users it is not offered beyond this machine.
  const udp = !accounts || isLoopback(listen.socks.host);
  return [
    inbound('socks', layout.bind.socks, {
      auth: accounts ? 'password' : 'noauth',
      accounts,
      udp,
      ip: reachable(listen.socks).host,
    }),
    inbound('http', layout.bind.http, { accounts }),
  ];
}

function tagOf(target: string): string {
  return target === REJECT ? REJECT : `pool.${target}`;
}
