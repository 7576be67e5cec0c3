/** The gateway's ports, who may use each, and what no client may reach. */
import type { Config } from '../../config/config.ts';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { proxyPortsOf } from '../../config/profile/sections/listen.ts';
import { isLoopback, isWildcard, THIS_MACHINE, type Endpoint } from '../../lib/net/endpoint.ts';
import { fenceAround } from '../../routing/fence.ts';
import { HOST_ONLY, type GuardSettings } from '../../routing/guard.ts';
import { parseAddresses } from '../../routing/lists/cidr.ts';
import type { PortRange } from '../../routing/rule.ts';
import { ownPortOf } from '../../users/links.ts';
import { ownPortsOf, type Layout } from './layout.ts';

const LOOPBACK = ['127.0.0.0/8', '::1/128'];
const REDIS_PORT = 6379;

export function portPlansOf({ listen, users }: Config, layout: Layout): PortPlan[] {
  const common = (published: Endpoint): Pick<PortPlan, 'isRemote' | 'userSources'> => ({
    isRemote: !isLoopback(published.host),
    userSources: users.flatMap(({ name, allow }) => (allow ? [[name, layout.admitted(allow, published)]] : [])),
  });
  const proxy = (published: Endpoint): PortPlan => ({
    kind: 'proxy',
    listen: layout.bind(published),
    ...common(published),
    udp: layout.udpOn(published),
  });
  const ownPorts = users.flatMap((user): PortPlan[] => {
    const published = ownPortOf(user);
    if (!published) return [];
    const sources = layout.admitted(user.allow ?? [], published);
    const port = { ...proxy(published), owner: user.name, sources, userSources: [] };
    return [layout.forwarders ? { ...port, fronts: [layout.forwarders], udp: undefined } : port];
  });
  const share: PortPlan | undefined = listen.share && {
    kind: 'share',
    listen: layout.share.hop,
    fronts: [`${layout.hostOf('share')}/32`],
    ...common(listen.share),
    udp: { samePort: false },
  };
  const proxies = proxyPortsOf(listen).map((published) => ({
    ...proxy(published),
    sources: sourcesFor(published, listen.allow, layout),
  }));
  return [...proxies, ...ownPorts, ...(share ? [share] : [])];
}

export function guardOf({ listen, store, kubernetes }: Config, layout: Layout): GuardSettings {
  const redis = store.redis && (Number(new URL(store.redis.reveal()).port) || REDIS_PORT);
  const subnets = layout.network ? [layout.network.subnet] : [];
  const hosts = [listen.admin.host, layout.machine].flatMap((host) => (host && !isWildcard(host) ? host : []));
  const fence = kubernetes.pod && fenceAround(kubernetes.pod, kubernetes.networks ?? []);
  const hostOnly = fence ? THIS_MACHINE : HOST_ONLY;
  return {
    ports: [
      ...ownPortsOf(layout).map(({ from, to }): PortRange => [from, to]),
      ...[listen.admin.port, ...(redis ? [redis] : [])].map((port): PortRange => [port, port]),
    ],
    machine: [...hosts.flatMap((host) => parseAddresses(host) ?? []), ...subnets],
    isInContainer: layout.isInContainer,
    closed: [...subnets, ...(proxyPortsOf(listen).some(({ host }) => !isLoopback(host)) ? hostOnly : [])],
    fence,
  };
}

function sourcesFor(
  published: Endpoint,
  allow: readonly string[] | undefined,
  layout: Layout,
): readonly string[] | undefined {
  if (!isLoopback(published.host)) return allow && layout.admitted([...allow, ...LOOPBACK], published);
  // Before version 28, Docker lets a neighbour that routes to the container's address reach a port that is published on loopback.
  return layout.isInContainer ? layout.admitted(LOOPBACK, published) : undefined;
}

export function hasRemoteClients({ listen, users }: Config): boolean {
  return [listen.socks, listen.http, listen.share, ...users.map(ownPortOf)].some(
    (port) => port && !isLoopback(port.host),
  );
}

/** What the user should know about these ports. */
export function listenerNotes(config: Config, layout: Layout): string[] {
  const { listen, users, needsLogin, certificate, share } = config;
  const ports = portPlansOf(config, layout);
  const byAddress = ports.some(({ isRemote, sources, userSources }) => isRemote && (sources || userSources.length > 0));
  const socksPorts = users.flatMap(({ port, protocol }) => (port && protocol === 'socks' ? port.port : []));
  const tcpOnly = layout.forwarders ? socksPorts : [];
  const isLockedOut = needsLogin && users.length === 0 && !config.isJoining;
  const isClear = listen.share && !isLoopback(listen.share.host) && !certificate && share.protocol === 'vless';
  return [
    ...tcpOnly.map((port) => `UDP is off on port ${port}: under Compose a user's own port takes TCP only`),
    byAddress && layout.allowCaveat,
    isClear && 'the share port is not encrypted: give share.certificate and share.key, or use vmess',
    isLockedOut && 'there is no user left, so nobody can connect. `exitpool users unlock` drops the login',
  ].flatMap((note) => note || []);
}
