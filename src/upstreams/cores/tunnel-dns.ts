/** WireGuard carries addresses and no names, so sing-box must look those up. It does so inside the tunnel. */
import { isIP, isIPv6 } from 'node:net';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { resolverAt } from '../protocols/links/resolvers.ts';
import type { Json } from '../protocols/outbounds/server.ts';
import { supports } from '../protocols/outbounds/support.ts';
import type { Upstream, Wireguard } from '../upstream.ts';
import type { CoreBuild } from './core.ts';
import { frontTag, taggedHops, type TaggedHop, type TaggedUpstream } from './tags.ts';

const CLOUDFLARE = ['1.1.1.1', '2606:4700:4700::1111'];
const SYSTEM = 'system';

const dnsTag = (tag: string): string => `${tag}-dns`;

/**
 * The `dns` of a sing-box config, and what its `route` needs for that. Both are empty without a tunnel.
 * `connectionsOf` gives the conditions that an upstream's own connections meet.
 */
export function tunnelDns(
  core: CoreBuild,
  upstreams: TaggedUpstream[],
  connectionsOf: (tag: string) => Json,
): { dns?: Json; route?: Json } {
  const rules = upstreams.flatMap((each) => {
    const tunnel = taggedHops(each).find(({ upstream }) => upstream.protocol === 'wireguard');
    return tunnel ? { ...connectionsOf(each.tag), ...askThrough(tunnel.tag, tunnel.upstream) } : [];
  });
  if (!rules[0]) return {};
  const dns = {
    servers: [{ tag: SYSTEM, type: 'local' }, ...upstreams.flatMap(taggedHops).flatMap(serversOf)],
    // Only a first hop asks for such a record, for its ECH.
    rules: [{ query_type: 'HTTPS', server: SYSTEM }, ...rules],
    final: rules.length === upstreams.length ? rules[0].server : SYSTEM,
    // One tunnel's answers are not another's. Later versions always keep them apart.
    independent_cache: !supports(core, { 'sing-box': '1.14' }) || undefined,
  };
  return { dns, route: { default_domain_resolver: SYSTEM } };
}

/**
 * A front takes the next server's name as it is, and the last tunnel of a chain looks it up as it does a site's.
 * That leaves a tunnel's own peer, and a server between two tunnels.
 */
export function resolverBehindFront({ tag, upstream, holdsTunnel }: TaggedHop): Json | undefined {
  const { via } = upstream;
  const isLookedUp = (holdsTunnel && via?.protocol === 'wireguard') || hasNamedPeer(upstream);
  return via && isLookedUp ? askThrough(frontTag(tag), via) : undefined;
}

export function hasNamedPeer(upstream: Upstream): boolean {
  return upstream.protocol === 'wireguard' && !isIP(upstream.host);
}

function askThrough(tag: string, upstream: Upstream): { server: string; strategy: string } {
  const families = upstream.protocol === 'wireguard' ? familiesOf(upstream) : undefined;
  return { server: dnsTag(tag), strategy: families?.size === 1 ? `ipv${[...families][0]}_only` : 'prefer_ipv4' };
}

function serversOf({ tag, upstream }: TaggedUpstream): Json[] {
  if (upstream.protocol !== 'wireguard') return [];
  const { host, port } = resolverOf(upstream);
  const own = { tag: dnsTag(tag), type: 'udp', server: host, server_port: port, detour: tag };
  if (!upstream.via || !hasNamedPeer(upstream)) return [own];
  return [own, { tag: dnsTag(frontTag(tag)), type: 'udp', server: CLOUDFLARE[0], detour: frontTag(tag) }];
}

/** The first that the tunnel has an address to ask from. */
function resolverOf(upstream: Wireguard): Endpoint {
  const families = familiesOf(upstream);
  const resolvers = [...(upstream.wireguard.dns ?? []), ...CLOUDFLARE].flatMap((text) => resolverAt(text) ?? []);
  return resolvers.find(({ host }) => families.has(isIP(host)))!;
}

function familiesOf({ wireguard }: Wireguard): Set<number> {
  return new Set(wireguard.addresses.map((address) => (isIPv6(address.replace(/\/.*/, '')) ? 6 : 4)));
}
