/** The ports that apps connect to, and who may use each. */
import { cidrContains, complementOf } from '../geosite/cidr.ts';
import { isLoopback, type Endpoint } from '../net/endpoint.ts';
import type { Profile } from '../profile/profile.ts';
import type { User } from '../profile/sections/users.ts';
import { ownPortOf } from '../users/links.ts';
import { doorRangeOf, type Site } from './layout.ts';

export interface Gate {
  tag: string;
  protocol: 'socks' | 'http' | Profile['share']['protocol'];
  /** As clients see it. */
  published: Endpoint;
  /** Those who may log in; absent where there is no login. */
  users?: User[];
  /** The user whose port it is. */
  owner?: User;
  /** The sources that the entry lets through; absent for all. */
  sources?: string[];
  /** Why a SOCKS port offers no UDP. */
  noUdp?: string;
}

const LOOPBACK = ['127.0.0.0/8', '::1/128'];

export function gatesOf(profile: Profile, site: Site): Gate[] {
  const { listen, users, needsLogin } = profile;
  const shared = (tag: 'socks' | 'http'): Gate => ({
    tag,
    protocol: tag,
    published: listen[tag],
    users: needsLogin ? users.filter(({ password }) => password) : undefined,
    sources: sourcesFor(listen[tag], listen.allow, site),
  });
  const ownPorts = users.flatMap((owner): Gate[] => {
    const published = ownPortOf(owner);
    if (!published) return [];
    // Under Compose a door stands before the entry, and checks the addresses.
    const sources = site.runtime === 'compose' ? [doorRangeOf(site.subnet)] : owner.allow;
    return [{ tag: ownPortTag(published.port), protocol: owner.protocol, published, owner, sources }];
  });
  return [
    { ...shared('socks'), noUdp: whyNoUdp(listen.socks, listen.allow, needsLogin) },
    shared('http'),
    ...(listen.share ? [{ tag: 'share', protocol: profile.share.protocol, published: listen.share, users }] : []),
    ...ownPorts.map((gate) => ({
      ...gate,
      noUdp:
        site.runtime === 'compose'
          ? "under Compose a user's own port takes TCP only"
          : whyNoUdp(gate.published, gate.owner!.allow, false),
    })),
  ];
}

/**
 * The sources that stand for `allow` on that port. Docker shows some clients as the network's gateway, so that address
 * counts only on a port that nobody but this machine can reach.
 */
export function admitted(allow: string[], { host }: Endpoint, site: Site): string[] {
  if (site.runtime === 'native') return allow;
  if (!isLoopback(host)) return site.hidesClients ? [] : complementOf([...complementOf(allow), site.subnet]);
  if (!allow.some((cidr) => cidrContains(cidr, host))) return [];
  return site.hidesClients ? complementOf([]) : [site.subnet.replace(/0\/24$/, '1/32')];
}

/** Names its inbound, and under Compose its container. */
export function ownPortTag(port: number): string {
  return `port-${port}`;
}

function sourcesFor(published: Endpoint, allow: string[] | undefined, site: Site): string[] | undefined {
  if (!isLoopback(published.host)) return allow && admitted([...allow, ...LOOPBACK], published, site);
  // Before version 28, Docker lets a neighbour that routes to the container's address reach a port that is published on loopback.
  return site.runtime === 'compose' ? admitted(LOOPBACK, published, site) : undefined;
}

export function hasRemoteClients({ listen, users }: Profile): boolean {
  return [listen.socks, listen.http, listen.share, ...users.map(ownPortOf)].some(
    (port) => port && !isLoopback(port.host),
  );
}

function whyNoUdp({ host }: Endpoint, allow: string[] | undefined, needsLogin: boolean): string | undefined {
  if (needsLogin) return "v2ray's UDP port asks for no password; the share port carries UDP";
  const isForAll = !allow || !complementOf(allow).some((cidr) => !cidr.includes(':'));
  return !isLoopback(host) && isForAll ? 'it would be an open relay; list the clients in allow' : undefined;
}

/** What the user should know about these ports. */
export function gateNotes(profile: Profile, site: Site): string[] {
  const { listen, users, needsLogin, certificate, share } = profile;
  const gates = gatesOf(profile, site);
  const byAddress = gates.some(({ published, sources }) => sources && !isLoopback(published.host));
  const hidden =
    site.runtime === 'compose' &&
    (site.hidesClients
      ? 'this Docker engine hides the address of every client, so allow admits nobody. Give users a password instead'
      : 'Docker shows clients on this machine and IPv6 clients as its gateway, so allow does not admit those');
  const isClear = listen.share && !isLoopback(listen.share.host) && !certificate && share.protocol === 'vless';
  return [
    ...gates.map(
      ({ protocol, published, noUdp }) =>
        protocol === 'socks' && noUdp && `UDP is off on port ${published.port}: ${noUdp}`,
    ),
    byAddress && hidden,
    isClear && 'the share port is not encrypted: give share.certificate and share.key, or use vmess',
    needsLogin &&
      users.length === 0 &&
      'there is no user left, so nobody can connect. `exitpool users unlock` drops the login',
  ].flatMap((note) => note || []);
}
