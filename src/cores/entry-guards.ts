import { isLoopback, LINK_LOCAL, THIS_MACHINE } from '../net/endpoint.ts';
import { DIRECT, REJECT, type PortRange } from '../routing/rule.ts';
import type { Topology } from '../topology/topology.ts';
import { PINNED_CORES } from '../upstream/core.ts';
import { vlessOutbound } from './entry-outbounds.ts';
import { vlessInbound } from './inbounds.ts';
import type { Route } from '../routing/routes.ts';
import { conditionOf } from './entry-rules.ts';
import { parseAddresses } from '../geosite/cidr.ts';
import type { Profile } from '../profile/profile.ts';
import { entryOf } from '../routing/items.ts';
import { layoutOf, type Site } from '../topology/layout.ts';
import { tagsOf } from './entry-clients.ts';

const REDIS_PORT = 6379;
const RESOLVE = 'resolve';
/** The tag of the guard's inbound. */
export const RESOLVED = 'resolved';
const TO_IPV4 = { domainStrategy: 'UseIPv4' };
const HOST_ONLY = [...THIS_MACHINE, ...LINK_LOCAL];

export interface Guards {
  inbound: object;
  outbounds: object[];
  /** These go before the user's. */
  rules: object[];
  /** The rules for a route that goes direct. */
  direct: (route: Route) => object[];
}

/**
 * Keeps proxy clients away from the cluster itself. Inner listeners are refused by port, whatever the host. What is
 * forbidden by address needs more: a direct name is resolved first and then routed again as that address, so the
 * address that was judged is the one that is dialled.
 */
export function guards({ layout, profile, gates, secrets }: Topology): Guards {
  const { listen } = profile;
  const guard = layout.entryGuard;
  const exposed = gates.filter(({ published }) => !isLoopback(published.host)).flatMap(({ tag }) => tagsOf(tag));
  const forbidden = forbiddenAddresses(profile, layout.site);
  return {
    inbound: { ...vlessInbound(PINNED_CORES.v2ray, guard, [{ id: secrets.tunnelId }]), tag: RESOLVED },
    outbounds: [
      // v2ray 4 reads the strategy in `settings`. Before handing on to another outbound, v2ray 5 heeds only the outer one.
      { tag: RESOLVE, protocol: 'freedom', ...TO_IPV4, settings: TO_IPV4, proxySettings: { tag: RESOLVED } },
      vlessOutbound(RESOLVED, guard, secrets.tunnelId),
    ],
    rules: [
      ...guardFor(profile, layout.site).map((route) => ({ ...conditionOf(route), outboundTag: REJECT })),
      // The second look cannot tell who asked, so by name this machine is then out of everybody's reach.
      ...(exposed.length > 0 ? [{ inboundTag: [...exposed, RESOLVED], ip: HOST_ONLY, outboundTag: REJECT }] : []),
      // A name that comes round again did not resolve.
      { inboundTag: [RESOLVED], domain: ['regexp:.'], outboundTag: REJECT },
      { inboundTag: [RESOLVED], outboundTag: DIRECT },
    ],
    direct(route) {
      const rule = (narrowed: Partial<Route>, outboundTag: string): object => ({
        ...conditionOf({ ...route, ...narrowed }),
        outboundTag,
      });
      // The second look costs a hop and IPv6, so where only the admin port is forbidden, only that port takes it.
      if (forbidden.length + exposed.length > 0)
        return [rule({}, route.ip && !profile.routing.resolve ? DIRECT : RESOLVE)];
      const { port } = listen.admin;
      const mayMatch = route.port?.some(([first, last]) => first <= port && port <= last) ?? true;
      return [...(mayMatch ? [rule({ port: [[port, port]] }, RESOLVE)] : []), rule({}, DIRECT)];
    },
  };
}

/** The destinations that are refused whatever the rules say. */
export function guardFor(profile: Profile, site: Site): Route[] {
  const { from, to } = layoutOf(site).controlPorts;
  const { admin } = profile.listen;
  const redis = profile.store.redis?.reveal();
  const only = (port: number): PortRange => [port, port];
  const refused = { label: "the cluster's own ports and addresses", to: REJECT };
  const addresses = (cidrs: string[]): Route['ip'] => [{ item: cidrs.join(', '), cidrs }];
  const forbidden = forbiddenAddresses(profile, site);
  return [
    {
      ...refused,
      network: 'tcp',
      port: [[from, to], ...(redis ? [only(Number(new URL(redis).port) || REDIS_PORT)] : [])],
    },
    ...(forbidden.length > 0 ? [{ ...refused, ip: addresses(forbidden) }] : []),
    {
      ...refused,
      network: 'tcp',
      port: [only(admin.port)],
      ip: addresses([...THIS_MACHINE, ...parseAddresses(admin.host)!]),
    },
    {
      ...refused,
      network: 'tcp',
      port: [only(admin.port)],
      domain: [{ item: 'localhost', entries: [entryOf('localhost')] }],
    },
  ];
}

/** The containers' network; and when other machines may use the proxy, what only this one should reach. */
function forbiddenAddresses({ listen }: Profile, site: Site): string[] {
  const shared = !isLoopback(listen.socks.host) || !isLoopback(listen.http.host);
  return [...(site.runtime === 'compose' ? [site.subnet] : []), ...(shared ? HOST_ONLY : [])];
}
