/** The entry's inbounds for apps. Their accounts are kept apart from the rest, as those can change while it runs. */
import { sha256 } from '../base/hash.ts';
import { isWildcard, type Endpoint } from '../net/endpoint.ts';
import type { Certificate } from '../profile/sections/share.ts';
import type { Gate } from '../topology/gates.ts';
import type { Topology } from '../topology/topology.ts';
import { shareIdOf } from '../users/credentials.ts';
import { levelOf } from './entry-levels.ts';

export interface Account {
  name: string;
  /** A password, or on the share port an id. */
  secret: string;
  level?: number;
}

export interface Inbound {
  tag: string;
  protocol: Gate['protocol'];
  listen: Endpoint;
  sniffs: boolean;
  level?: number;
  certificate?: Certificate;
  /** Absent where no login is asked for. */
  accounts?: Account[];
  /** For SOCKS with UDP: the address to which clients are told to send it, if not the one that they dialled. */
  udp?: { address?: string };
}

export const SNIFFED = ['http', 'tls'];

/** While an inbound is replaced, its stand-in listens under this tag. */
export function standInTag(tag: string): string {
  return `${tag}.next`;
}

export function isProxyProtocol(protocol: Gate['protocol']): protocol is 'socks' | 'http' {
  return protocol === 'socks' || protocol === 'http';
}

export function inboundsOf({ profile, gates, barred, layout, secrets }: Topology): Inbound[] {
  const { routing } = profile;
  // Sniffing replaces the address that an app asked for, and holds up protocols where the server speaks first. So it is on only where it is of use.
  const sniffs = routing.sniff ?? routing.rules.some(({ domain }) => domain);
  // With no account at all, v2ray's HTTP port would let everybody in.
  const nobody = [{ name: 'nobody', secret: sha256(`nobody ${secrets.tunnelId.reveal()}`) }];
  return gates.map(({ tag, protocol, published, users, owner, noUdp }) => {
    const base = { tag, protocol, listen: layout.bind(published), sniffs, level: levelOf(profile, owner) };
    const admitted = users?.filter(({ name }) => !barred.has(name));
    if (!isProxyProtocol(protocol)) {
      const accounts = admitted!.map((user) => ({
        name: user.name,
        secret: shareIdOf(user),
        level: levelOf(profile, user),
      }));
      return { ...base, certificate: profile.certificate, accounts };
    }
    if (admitted?.length === 0 || (owner && barred.has(owner.name))) return { ...base, accounts: nobody };
    const leavesItToTheCore = isWildcard(published.host) && layout.site.runtime === 'native';
    return {
      ...base,
      accounts: admitted?.map(({ name, password }) => ({ name, secret: password!.reveal() })),
      udp: protocol === 'socks' && !noUdp ? { address: leavesItToTheCore ? undefined : published.host } : undefined,
    };
  });
}

/** The inbound without what can be changed in a running entry. */
export function fixedPartOf({ accounts, udp, ...fixed }: Inbound, { gates }: Topology): Inbound {
  const gate = gates.find(({ tag }) => tag === fixed.tag)!;
  return gate.users || gate.owner ? fixed : { ...fixed, udp };
}

export function inboundConfig(inbound: Inbound): object {
  const { tag, protocol, listen, sniffs, certificate } = inbound;
  const lines = (pem: string): string[] => pem.trim().split('\n');
  return {
    tag,
    protocol,
    listen: listen.host,
    port: listen.port,
    settings: settingsOf(inbound),
    sniffing: sniffs ? { enabled: true, destOverride: SNIFFED } : undefined,
    streamSettings: certificate && {
      security: 'tls',
      tlsSettings: { certificates: [{ certificate: lines(certificate.chain), key: lines(certificate.key.reveal()) }] },
    },
  };
}

function settingsOf({ protocol, accounts, udp, level: userLevel }: Inbound): object {
  const logins = accounts?.map(({ name, secret }) => ({ user: name, pass: secret }));
  const clients = (key: 'id' | 'password'): object[] =>
    (accounts ?? []).map(({ name, secret, level }) => ({ [key]: secret, email: name, level }));
  switch (protocol) {
    case 'socks':
      return { auth: logins ? 'password' : 'noauth', accounts: logins, udp: !!udp, ip: udp?.address, userLevel };
    case 'http':
      return { accounts: logins, userLevel };
    case 'vless':
      return { clients: clients('id'), decryption: 'none' };
    case 'vmess':
      return { clients: clients('id'), disableInsecureEncryption: true };
    case 'trojan':
      return { clients: clients('password') };
  }
}
