/** This folder is the share core. It takes VLESS, VMess or Trojan from phones, and hands each connection to the gateway as its user's. */
import type { Level } from '../../config/gateway-plan.ts';
import type { Certificate } from '../../config/profile/sections/share.ts';
import { fingerprint } from '../../lib/hash.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import type { CoreBuild } from '../../upstreams/cores/core.ts';
import { NOWHERE, V2RAY_LOG } from '../../upstreams/cores/exit-config.ts';
import { API_TAG, apiInbound } from '../../upstreams/cores/inbounds.ts';
import { supports } from '../../upstreams/protocols/outbounds/support.ts';

export interface ShareUser {
  name: string;
  /** Their id on the share port; for Trojan their password. */
  id: string;
  /** The password by which the gateway knows them. It changes with their key. */
  hopId: string;
  /** An index into `levels`. */
  level: number;
  /** CIDRs that they may connect from; absent for all. */
  sources?: readonly string[];
}

export interface ShareSpec {
  protocol: 'vless' | 'vmess' | 'trojan';
  listen: Endpoint;
  certificate?: Certificate;
  /** The first is the default. */
  levels: Level[];
  users: ShareUser[];
  /** The gateway's SOCKS listener for this core, which names the target of each datagram. */
  gateway: Endpoint;
  /** Natively a Unix socket in a private folder; in a container TCP, which answers only `apiClient`. */
  api: SocketAddress;
  /** 127.0.0.1 if absent. */
  apiClient?: string;
}

export const SHARE_TAG = 'share';
export const DIALER_TAG = 'dialer';

/** An older Xray cannot list its rules. */
export function changesUsersLive(core: CoreBuild): boolean {
  return supports(core, { xray: '26.1.31' });
}

export interface LabelledUser extends ShareUser {
  /** What rules know them by. A mux session keeps the one that it logged in with, so a new key must change it. */
  email: string;
  /** Of their outbound and of the rule that leads there. That of a new level can stand beside the old one. */
  tag: string;
}

export function labelled(user: ShareUser): LabelledUser {
  const { name, id, hopId, level } = user;
  // The name is hashed too, since the core compares emails without regard to case.
  const email = `${name}#${fingerprint(name, id, hopId)}`;
  return { ...user, email, tag: `user.${level}.${email}` };
}

export function isUserTag(tag: string): boolean {
  return tag.startsWith('user.');
}

/**
 * Xray sends a PROXY line before each request, and has an API.
 * v2ray has neither. The gateway cannot tell where its phones are, so it checks their `sources` itself.
 */
export function shareConfig(core: CoreBuild, spec: ShareSpec): object {
  const xray = core.name === 'xray' ? xrayParts(spec) : undefined;
  const users = spec.users.map(labelled);
  const rules = [...(xray?.rules ?? []), ...users.flatMap((user) => rulesOf(user, xray ? undefined : user.sources))];
  return {
    log: V2RAY_LOG,
    api: xray?.api,
    policy: { levels: { ...spec.levels.map(policyOf), ...xray?.levels } },
    inbounds: [shareInbound(spec, users), ...(xray?.inbounds ?? [])],
    // What no rule matches goes to the first.
    outbounds: [
      NOWHERE,
      ...(xray?.outbounds ?? []),
      ...users.map((user) => ({ ...outboundOf(user, spec.gateway), streamSettings: xray?.streamSettings })),
    ],
    routing: { rules: rules.map((rule) => ({ type: 'field', ...rule })) },
  };
}

function shareInbound({ protocol, listen, certificate }: ShareSpec, users: LabelledUser[]): object {
  const secretKey = protocol === 'trojan' ? 'password' : 'id';
  const clients = users.map((user) => ({ [secretKey]: user.id, email: user.email, level: user.level }));
  const options = { vless: { decryption: 'none' }, vmess: { disableInsecureEncryption: true }, trojan: {} }[protocol];
  const lines = (pem: string): string[] => pem.trim().split('\n');
  return {
    tag: SHARE_TAG,
    protocol,
    listen: listen.host,
    port: listen.port,
    settings: { clients, ...options },
    streamSettings: certificate && {
      security: 'tls',
      tlsSettings: { certificates: [{ certificate: lines(certificate.chain), key: lines(certificate.key.reveal()) }] },
    },
  };
}

function outboundOf(user: LabelledUser, { host, port }: Endpoint): object {
  const users = [{ user: user.name, pass: user.hopId, level: user.level }];
  return { tag: user.tag, protocol: 'socks', settings: { servers: [{ address: host, port, users }] } };
}

function rulesOf(user: LabelledUser, source: readonly string[] | undefined): object[] {
  // A rule with no sources would match everyone.
  if (source?.length === 0) return [];
  return [{ ruleTag: user.tag, user: [user.email], source, outboundTag: user.tag }];
}

function policyOf({ idle, halfClosed, handshake, buffer }: Level): object {
  return {
    connIdle: seconds(idle),
    downlinkOnly: seconds(halfClosed),
    // The core tells the phone that the server has closed only when this wait is over.
    uplinkOnly: 1,
    handshake: handshake && seconds(handshake),
    bufferSize: buffer && Math.ceil(buffer / 1024),
  };
}

interface XrayParts {
  api: object;
  levels: Record<number, object>;
  inbounds: object[];
  outbounds: object[];
  rules: object[];
  streamSettings: object;
}

function xrayParts({ levels, api, apiClient = '127.0.0.1' }: ShareSpec): XrayParts {
  const isSocket = 'path' in api;
  const longest = seconds(Math.max(...levels.map(({ idle, halfClosed }) => Math.max(idle, halfClosed))));
  return {
    api: { tag: API_TAG, services: ['HandlerService', 'RoutingService'] },
    // The dialer's own level, which leaves the timing to the user's outbound: it never ends first, and follows at once.
    levels: { [levels.length]: { connIdle: longest, uplinkOnly: longest, downlinkOnly: 0 } },
    inbounds: [apiInbound(api)],
    outbounds: [
      {
        tag: DIALER_TAG,
        protocol: 'freedom',
        // Without `finalRules`, Xray from 26.5 on keeps phones off private addresses, such as the gateway's.
        settings: { proxyProtocol: 1, userLevel: levels.length, finalRules: [{ action: 'allow' }] },
      },
    ],
    // The API has no login.
    rules: [{ inboundTag: [API_TAG], source: isSocket ? undefined : [apiClient], outboundTag: API_TAG }],
    streamSettings: { sockopt: { dialerProxy: DIALER_TAG } },
  };
}

function seconds(ms: number): number {
  return Math.ceil(ms / SECOND);
}
