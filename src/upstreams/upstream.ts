/**
 * An upstream is a remote server. This folder reads upstreams from links and subscriptions, says how a core dials each,
 * and probes them. This file has their shape, which knows no link format and no core.
 */

export interface Tls {
  sni?: string;
  alpn?: string[];
  /** The uTLS ClientHello to imitate. */
  fingerprint?: string;
  insecure?: boolean;
  reality?: { publicKey: string; shortId?: string; spiderX?: string; mldsa65Verify?: string };
  /** A base64 ECHConfigList, or where to look one up: `dns`, a host name, or Xray's `[name+]resolver`. */
  ech?: string;
  /** SHA-256 of the server's certificate, in lower-case hex without colons. Several are joined by commas. */
  pinnedSha256?: string;
  /** SHA-256 of the server's public key, in base64. */
  pinnedPublicKeys?: string[];
  /** The certificate must be for one of these, whatever the SNI. */
  verifyNames?: string[];
  /** Certificate authorities to trust, as PEM text. Never a path. */
  certificate?: string;
  /** For a server that asks the client for a certificate. PEM text, both or neither. */
  clientCertificate?: string;
  clientKey?: string;
  disableSni?: boolean;
}

/** One layer of Xray's finalmask. */
export interface Mask {
  type: string;
  settings?: Record<string, unknown>;
}

export type TransportType = 'tcp' | 'ws' | 'grpc' | 'http' | 'httpupgrade' | 'xhttp' | 'kcp' | 'quic';

export interface Transport {
  type: TransportType;
  /** The Host header, or gRPC's authority. */
  host?: string;
  path?: string;
  /** Headers other than Host. */
  headers?: Record<string, string>;
  earlyData?: number;
  earlyDataHeader?: string;
  serviceName?: string;
  /** The gRPC or xhttp mode. */
  mode?: string;
  /** The tcp, kcp or quic disguise. */
  headerType?: string;
  seed?: string;
  quicSecurity?: string;
  quicKey?: string;
  /** xhttp's further settings, as Xray reads them. */
  extra?: Record<string, unknown>;
  /** On kcp, these stand in for the seed and the disguise. */
  masks?: Mask[];
}

interface Named {
  name: string;
  /** Shown for one with no name, where its address would not tell it from others. */
  label?: string;
  /** The lower-case code from its list's country column. */
  country?: string;
  /** Its line named no protocol, so it has its subscription's. */
  protocolAssumed?: boolean;
  /** Settings that affect the connection and have no field here. The user is told of each. */
  ignored?: string[];
  /** What the reader had to guess. */
  warnings?: string[];
  /** Fields, such as `tls.ech`, read from a spelling that version 0.1.0 passed over. They do not count towards the id. */
  outsideId?: string[];
  /** The front: the server that this one is reached through. Only that one may see this machine. */
  via?: Hop;
}

interface Server extends Named {
  host: string;
  port: number;
}

interface Layered extends Server {
  transport: Transport;
  tls?: Tls;
}

interface Login {
  username?: string;
  password?: string;
}

interface HysteriaSettings extends Server {
  password?: string;
  /** Port hopping, as `4443,21000-22000`. */
  ports?: string;
  obfs?: { type?: string; password: string };
  upMbps?: number;
  downMbps?: number;
  tls: Tls;
}

export interface Vmess extends Layered {
  protocol: 'vmess';
  uuid: string;
  cipher: string;
  alterId: number;
}

export interface Vless extends Layered {
  protocol: 'vless';
  uuid: string;
  flow?: string;
  /** Absent for `none`. */
  encryption?: string;
}

export interface Trojan extends Layered {
  protocol: 'trojan';
  password: string;
}

export interface Shadowsocks extends Server {
  protocol: 'shadowsocks';
  cipher: string;
  password: string;
  plugin?: { name: string; options?: string };
  udpOverTcp?: boolean;
  /** Only Xray-style links and V2Ray configs put Shadowsocks on a transport or TLS. */
  transport?: Transport;
  tls?: Tls;
}

export interface Hysteria extends HysteriaSettings {
  protocol: 'hysteria';
}

export interface Hysteria2 extends HysteriaSettings {
  protocol: 'hysteria2';
  /** Those that `obfs` cannot stand for. */
  masks?: Mask[];
}

export interface Tuic extends Server {
  protocol: 'tuic';
  uuid: string;
  password: string;
  congestion?: string;
  udpRelayMode?: string;
  tls: Tls;
}

export interface Wireguard extends Server {
  protocol: 'wireguard';
  wireguard: {
    privateKey: string;
    publicKey: string;
    presharedKey?: string;
    addresses: string[];
    reserved?: number[];
    mtu?: number;
    /** Resolvers inside the tunnel, each an IP address with a port or without. */
    dns?: string[];
  };
}

export interface Socks extends Server, Login {
  protocol: 'socks';
  version: '4' | '4a' | '5';
  tls?: Tls;
}

export interface Http extends Server, Login {
  protocol: 'http';
  /** Sent with each CONNECT. */
  headers?: Record<string, string>;
  tls?: Tls;
}

export interface Ssh extends Server, Login {
  protocol: 'ssh';
  /** PEM text. Never a path. */
  privateKey?: string;
  privateKeyPassphrase?: string;
  hostKeys?: string[];
}

export interface Anytls extends Server {
  protocol: 'anytls';
  password: string;
  tls: Tls;
}

export interface Naive extends Server, Login {
  protocol: 'naive';
  quic?: boolean;
  tls: Tls;
}

export interface Shadowtls extends Server {
  protocol: 'shadowtls';
  password?: string;
  shadowtlsVersion: number;
  tls: Tls;
}

/** `host` and `port` are those of a local Tor's SOCKS port. */
export interface Tor extends Server {
  protocol: 'tor';
}

export interface Direct extends Named {
  protocol: 'direct';
}

/** The normalized record, credentials included. Past the reader it travels inside a `Secret`. */
export type Upstream =
  | Vmess
  | Vless
  | Trojan
  | Shadowsocks
  | Hysteria
  | Hysteria2
  | Tuic
  | Wireguard
  | Socks
  | Http
  | Ssh
  | Anytls
  | Naive
  | Shadowtls
  | Tor
  | Direct;

/** A server, which may be part of a chain. */
export type Hop = Exclude<Upstream, Direct>;

export type Protocol = Upstream['protocol'];

/** What a list of plain proxies may be said to speak. `socks` is SOCKS5, and `https` is HTTP inside TLS. */
export type ProxyProtocol = 'http' | 'https' | 'socks' | 'socks5' | 'socks4' | 'socks4a';
