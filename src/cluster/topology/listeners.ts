/** The gateway's ports, who may use each, and what no client may reach. */
import type { Config } from '../../config/config.ts';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { proxyPortsOf } from '../../config/sections/listen.ts';
import { isLoopback, isWildcard, type Endpoint } from '../../lib/net/endpoint.ts';
import { HOST_ONLY, type GuardSettings } from '../../routing/guard.ts';
import { cidrContains, complementOf, parseAddresses } from '../../routing/lists/cidr.ts';
import type { PortRange } from '../../routing/rule.ts';
import { ownPortOf } from '../../users/links.ts';
import { forwarderRangeOf, layoutOf, type Layout, type Site } from './layout.ts';

const LOOPBACK = ['127.0.0.0/8', '::1/128'];
const REDIS_PORT = 6379;

export function portPlansOf({ listen, users }: Config, layout: Layout): PortPlan[] {
  const { site } = layout;
  const isNative = site.runtime === 'native';
  const common = (published: Endpoint): Pick<PortPlan, 'isRemote' | 'userSources'> => ({
    isRemote: !isLoopback(published.host),
    userSources: users.flatMap(({ name, allow }) => (allow ? [[name, admitted(allow, published, site)]] : [])),
  });
  const proxy = (published: Endpoint): PortPlan => ({
    kind: 'proxy',
    listen: layout.bind(published),
    ...common(published),
    udp: {
      samePort: !isNative || !isLoopback(published.host),
      // In a container the gateway cannot see which of the host's addresses a client has reached.
      address: isNative ? undefined : published.host,
    },
  });
  const ownPorts = users.flatMap((user): PortPlan[] => {
    const published = ownPortOf(user);
    if (!published) return [];
    const port = {
      ...proxy(published),
      owner: user.name,
      sources: admitted(user.allow!, published, site),
      userSources: [],
    };
    return [isNative ? port : { ...port, fronts: [forwarderRangeOf(site.subnet)], udp: undefined }];
  });
  const share: PortPlan | undefined = listen.share && {
    kind: 'share',
    listen: layout.share.hop,
    fronts: [`${layout.hostOf('share')}/32`],
    ...common(listen.share),
    udp: { samePort: false },
  };
  return [
    ...proxyPortsOf(listen).map((published) => ({
      ...proxy(published),
      sources: sourcesFor(published, listen.allow, site),
    })),
    ...ownPorts,
    ...(share ? [share] : []),
  ];
}

export function guardOf({ listen, store }: Config, site: Site): GuardSettings {
  const { from, to } = layoutOf(site).controlPorts;
  const redis = store.redis && (Number(new URL(store.redis.reveal()).port) || REDIS_PORT);
  const containers = site.runtime === 'compose' ? [site.subnet] : [];
  const hosts = [listen.admin.host, site.machine].filter((host) => host !== undefined && !isWildcard(host));
  return {
    ports: [[from, to], ...[listen.admin.port, ...(redis ? [redis] : [])].map((port): PortRange => [port, port])],
    machine: [...hosts.flatMap((host) => parseAddresses(host!) ?? []), ...containers],
    isInContainer: site.runtime === 'compose',
    closed: [...containers, ...(proxyPortsOf(listen).some(({ host }) => !isLoopback(host)) ? HOST_ONLY : [])],
  };
}

/**
 * The sources that stand for `allow` on that port. Docker shows some clients as the network's router, so that address
 * counts only on a port that nobody but this machine can reach.
 */
export function admitted(allow: readonly string[], { host }: Endpoint, site: Site): readonly string[] {
  if (site.runtime === 'native') return allow;
  if (!isLoopback(host)) return site.hidesClients ? [] : complementOf([...complementOf(allow), site.subnet]);
  if (!allow.some((cidr) => cidrContains(cidr, host))) return [];
  return site.hidesClients ? complementOf([]) : [`${layoutOf(site).hostOf('router')}/32`];
}

function sourcesFor(
  published: Endpoint,
  allow: readonly string[] | undefined,
  site: Site,
): readonly string[] | undefined {
  if (!isLoopback(published.host)) return allow && admitted([...allow, ...LOOPBACK], published, site);
  // Before version 28, Docker lets a neighbour that routes to the container's address reach a port that is published on loopback.
  return site.runtime === 'compose' ? admitted(LOOPBACK, published, site) : undefined;
}

export function hasRemoteClients({ listen, users }: Config): boolean {
  return [listen.socks, listen.http, listen.share, ...users.map(ownPortOf)].some(
    (port) => port && !isLoopback(port.host),
  );
}

/** What the user should know about these ports. */
export function listenerNotes(config: Config, site: Site): string[] {
  const { listen, users, needsLogin, certificate, share } = config;
  const ports = portPlansOf(config, layoutOf(site));
  const byAddress = ports.some(({ isRemote, sources, userSources }) => isRemote && (sources || userSources.length > 0));
  const hidden =
    site.runtime === 'compose' &&
    (site.hidesClients
      ? 'this Docker engine hides the address of every client, so allow admits nobody. Give users a password instead'
      : "Docker shows clients on this machine and IPv6 clients as its network's router, so allow does not admit those");
  const isClear = listen.share && !isLoopback(listen.share.host) && !certificate && share.protocol === 'vless';
  return [
    ...users.map(
      ({ port, protocol }) =>
        site.runtime === 'compose' &&
        port &&
        protocol === 'socks' &&
        `UDP is off on port ${port.port}: under Compose a user's own port takes TCP only`,
    ),
    byAddress && hidden,
    isClear && 'the share port is not encrypted: give share.certificate and share.key, or use vmess',
    needsLogin &&
      users.length === 0 &&
      'there is no user left, so nobody can connect. `exitpool users unlock` drops the login',
  ].flatMap((note) => note || []);
}
