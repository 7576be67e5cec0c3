/** How a user connects from another machine. */
import { isIP } from 'node:net';
import { formatEndpoint, isWildcard, type Endpoint } from '../lib/net/endpoint.ts';
import { formatLink } from '../upstreams/protocols/link.ts';
import type { Upstream } from '../upstreams/upstream.ts';
import { shareIdOf, tokenOf } from './credentials.ts';
import { fieldMarkOf } from './stored-users.ts';
import type { User, WrittenUser } from './user.ts';

export interface Links {
  /** The best of `links`, for a QR code. */
  link: string;
  links: string[];
  subscription_url: string;
}

export interface Hosts {
  /** Goes before the profile's. */
  asked?: string;
  /** For a port on every address, when nothing else names a host. */
  machine?: string;
}

/** The part of the Config that links are made from. */
interface LinkSettings {
  listen: Record<'socks' | 'http' | 'admin', Endpoint> & Partial<Record<'share' | 'subscriptions', Endpoint>>;
  share: { protocol: 'vless' | 'vmess' | 'trojan'; host?: string; port?: number };
  certificate?: { name?: string };
}

export function linksOf(settings: LinkSettings, user: User, hosts: Hosts): Links {
  const { listen, share, certificate } = settings;
  const seenAs = ({ host, port }: Endpoint, certified?: string): Endpoint => ({
    host: hosts.asked ?? share.host ?? (isWildcard(host) ? (certified ?? hosts.machine ?? '127.0.0.1') : host),
    port,
  });
  const name = `exitpool ${user.name}`;
  const upstreams: Upstream[] = [];
  if (listen.share) {
    const server = seenAs({ ...listen.share, port: share.port ?? listen.share.port }, certificate?.name);
    upstreams.push(sharedUpstream(settings, user, name, server));
  } else if (user.password) {
    const login = { username: user.name, password: user.password.reveal() };
    upstreams.push(
      { protocol: 'socks', version: '5', name, ...seenAs(listen.socks), ...login },
      { protocol: 'http', name: `${name} (HTTP)`, ...seenAs(listen.http), ...login },
    );
  }
  const ownPort = ownPortOf(user);
  if (ownPort) {
    const server = { name: `${name} (own port)`, ...seenAs(ownPort) };
    upstreams.push(
      user.protocol === 'socks' ? { protocol: 'socks', version: '5', ...server } : { protocol: 'http', ...server },
    );
  }
  const links = upstreams.map(formatLink);
  const origin = listen.subscriptions
    ? `${certificate ? 'https' : 'http'}://${formatEndpoint(seenAs(listen.subscriptions, certificate?.name))}`
    : `http://${formatEndpoint(isWildcard(listen.admin.host) ? seenAs(listen.admin) : listen.admin)}`;
  // `checkUsers` sees to it that each has a password or a port, so there is a link.
  return { link: links[0]!, links, subscription_url: `${origin}/sub/${tokenOf(user)}` };
}

/** Whether their links hold their password, or did when they were handed out. */
export function linksHoldPassword({ listen }: { listen: { share?: object } }, user: User): boolean {
  return user.password !== undefined && (!listen.share || wasLinked(user));
}

export function wasLinked(user: User): boolean {
  return user.linkedPasswords?.includes(fieldMarkOf(user, 'password')) ?? false;
}

/** A port without an address listens as widely as its `allow` list needs. */
export function ownPortOf({ port, allow = [] }: WrittenUser): Endpoint | undefined {
  if (!port) return undefined;
  const isLocal = allow.every((cidr) => /^(127\.|::1\/128$)/.test(cidr));
  return { host: port.host ?? (isLocal ? '127.0.0.1' : '0.0.0.0'), port: port.port };
}

function sharedUpstream({ share, certificate }: LinkSettings, user: User, name: string, server: Endpoint): Upstream {
  const id = shareIdOf(user);
  const tls = certificate && { sni: isIP(server.host) ? certificate.name : server.host };
  const layers = { name, ...server, transport: { type: 'tcp' as const }, tls };
  if (share.protocol === 'trojan') return { protocol: 'trojan', password: id, ...layers };
  if (share.protocol === 'vless') return { protocol: 'vless', uuid: id, ...layers };
  return { protocol: 'vmess', uuid: id, cipher: 'auto', alterId: 0, ...layers };
}
