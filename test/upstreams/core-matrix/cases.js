// Each case pairs an upstream with the server side that takes it, written by hand and not by the code under test.
// `server` names the program that serves it; a case without one can only pass a core's config check.
import * as own from './credentials.js';

const { SERVER_NAME, uuid, password, certificate, shortId } = own;
const reality = own.x25519('base64url');
const encryption = own.x25519('base64url');
const peers = { client: own.x25519('base64'), server: own.x25519('base64') };

const trusted = { sni: SERVER_NAME, certificate };
const insecure = { sni: SERVER_NAME, insecure: true };
const pinned = { sni: SERVER_NAME, pinnedSha256: own.certificateSha256 };
const singBoxTls = { enabled: true, server_name: SERVER_NAME, certificate, key: own.key };
const servedTls = (alpn) => ({
  security: 'tls',
  tlsSettings: { alpn, certificates: [{ certificate: certificate.split('\n'), key: own.key.split('\n') }] },
});

const PROTOCOLS = {
  vmess: [{ uuid, cipher: 'auto', alterId: 0 }, { clients: [{ id: uuid }] }],
  vless: [{ uuid }, { clients: [{ id: uuid }], decryption: 'none' }],
  trojan: [{ password }, { clients: [{ password }] }],
};
const path = '/tunnel';
const host = 'front.test';
const sudoku = { type: 'sudoku', settings: { password: 'grid' } };
const dnsHeader = { type: 'header-dns', settings: { domain: host } };
const TRANSPORTS = {
  tcp: ['v2ray5', { type: 'tcp' }, {}],
  'tcp with an HTTP header': [
    'v2ray5',
    { type: 'tcp', headerType: 'http', host, path },
    { tcpSettings: { header: { type: 'http', request: { path: [path] } } } },
  ],
  ws: ['xray', { type: 'ws', host, path }, { wsSettings: { host, path } }],
  'ws with early data': ['xray', { type: 'ws', path: `${path}?a=b`, earlyData: 2048 }, { wsSettings: { path } }],
  grpc: ['xray', { type: 'grpc', serviceName: 'gun' }, { grpcSettings: { serviceName: 'gun' } }],
  h2: ['v2ray5', { type: 'http', host, path }, { httpSettings: { host: [host], path } }],
  httpupgrade: ['xray', { type: 'httpupgrade', host, path }, { httpupgradeSettings: { host, path } }],
  xhttp: [
    'xray',
    { type: 'xhttp', host, path, extra: { xPaddingBytes: '100-200' } },
    { xhttpSettings: { host, path } },
  ],
  'xhttp with the session in a header': [
    'xray',
    { type: 'xhttp', path, mode: 'packet-up', extra: { sessionIDPlacement: 'header', sessionIDKey: 'X-Visit' } },
    { xhttpSettings: { path, sessionPlacement: 'header', sessionKey: 'X-Visit' } },
  ],
  'tcp with a finalmask': ['xray', { type: 'tcp', masks: [sudoku] }, { finalmask: { tcp: [sudoku] } }],
  'kcp with a finalmask': ['xray', { type: 'kcp', masks: [dnsHeader] }, { finalmask: { udp: [dnsHeader] } }],
  kcp: ['v2ray5', { type: 'kcp' }, {}],
  'kcp with a seed and disguise': [
    'v2ray5',
    { type: 'kcp', seed: 'grain', headerType: 'wechat-video' },
    { kcpSettings: { seed: 'grain', header: { type: 'wechat-video' } } },
  ],
  quic: ['v2ray5', { type: 'quic' }, { quicSettings: { security: 'none' } }],
};
const SECURITIES = {
  none: [undefined, () => ({})],
  TLS: [trusted, () => servedTls()],
  'TLS unchecked': [insecure, () => servedTls()],
  'TLS pinned': [pinned, () => servedTls()],
  'TLS with two pins': [{ ...pinned, pinnedSha256: `${'0'.repeat(64)},${own.certificateSha256}` }, () => servedTls()],
  'TLS with a pinned key': [{ sni: SERVER_NAME, pinnedPublicKeys: [own.publicKeySha256] }, () => servedTls()],
  'TLS checked for another name': [{ ...trusted, sni: host, verifyNames: [SERVER_NAME] }, () => servedTls()],
  'TLS with a fingerprint': [{ ...trusted, fingerprint: 'firefox', alpn: ['h2', 'http/1.1'] }, () => servedTls()],
  REALITY: [
    { sni: SERVER_NAME, fingerprint: 'chrome', reality: { publicKey: reality.publicKey, shortId } },
    ({ cover }) => ({
      security: 'reality',
      realitySettings: {
        target: `127.0.0.1:${cover}`,
        serverNames: [SERVER_NAME],
        privateKey: reality.privateKey,
        shortIds: [shortId],
      },
    }),
  ],
};

function layered(protocol, transportName, securityName, { note, client, settings, server: chosenServer } = {}) {
  const [server, transport, transportSettings] = TRANSPORTS[transportName];
  const [tls, security] = SECURITIES[securityName];
  return {
    name: [protocol, transportName, tls && securityName, note].filter(Boolean).join(', '),
    server: chosenServer ?? (tls?.reality ? 'xray' : server),
    upstream: { protocol, ...PROTOCOLS[protocol][0], transport, tls, ...client },
    inbound: (ports) => ({
      protocol,
      settings: { ...PROTOCOLS[protocol][1], ...settings },
      streamSettings: { network: transport.type, ...transportSettings, ...security(ports) },
    }),
  };
}

function onSingBox(name, upstream, inbound, more) {
  return { name, server: 'sing-box', upstream, inbound: () => ({ type: upstream.protocol, ...inbound }), ...more };
}

function shadowsocks(cipher, secret = password) {
  const upstream = { protocol: 'shadowsocks', cipher, password: secret };
  return onSingBox(`shadowsocks, ${cipher}`, upstream, { method: cipher, password: secret });
}

const ss = { protocol: 'shadowsocks', cipher: 'aes-128-gcm', password };
const ssInbound = { method: ss.cipher, password };
const login = { username: 'user', password };
const flow = 'xtls-rprx-vision';
const vision = { note: 'vision', client: { flow }, settings: { clients: [{ id: uuid, flow }] }, server: 'xray' };
const hysteria2 = { users: [{ password }], tls: singBoxTls };
const salamander = { type: 'salamander', password: 'newt-newt' };

export const CASES = [
  ...Object.keys(PROTOCOLS).flatMap((protocol) =>
    ['tcp', 'ws', 'grpc', 'h2', 'httpupgrade', 'xhttp', 'kcp', 'quic'].map((name) => layered(protocol, name, 'TLS')),
  ),
  ...['tcp', 'tcp with an HTTP header', 'ws', 'kcp', 'kcp with a seed and disguise', 'quic'].map((name) =>
    layered('vmess', name, 'none'),
  ),
  layered('vmess', 'tcp', 'none', {
    note: 'alterId 4',
    client: { alterId: 4 },
    settings: { clients: [{ id: uuid, alterId: 4 }] },
    server: 'v2ray4',
  }),
  ...['tcp', 'ws with early data', 'grpc', 'httpupgrade', 'xhttp'].map((name) => layered('vless', name, 'none')),
  ...['xhttp with the session in a header', 'tcp with a finalmask', 'kcp with a finalmask'].map((name) =>
    layered('vless', name, 'none'),
  ),
  layered('vless', 'ws', 'none', {
    note: 'short id',
    client: { uuid: 'short' },
    settings: { clients: [{ id: 'short' }] },
  }),
  layered('vless', 'ws', 'TLS with a fingerprint'),
  layered('vless', 'tcp', 'TLS', vision),
  layered('vless', 'tcp', 'REALITY', vision),
  ...['tcp', 'grpc', 'xhttp'].map((name) => layered('vless', name, 'REALITY')),
  layered('vless', 'tcp', 'none', {
    note: 'encryption',
    client: { encryption: `mlkem768x25519plus.native.0rtt.${encryption.publicKey}` },
    settings: { decryption: `mlkem768x25519plus.native.600s.${encryption.privateKey}` },
    server: 'xray',
  }),
  ...[
    'TLS unchecked',
    'TLS pinned',
    'TLS with two pins',
    'TLS with a pinned key',
    'TLS checked for another name',
    'REALITY',
  ].map((name) => layered('trojan', 'tcp', name)),
  onSingBox(
    'trojan, tcp, TLS with a client certificate',
    {
      protocol: 'trojan',
      password,
      transport: { type: 'tcp' },
      tls: { ...trusted, clientCertificate: certificate, clientKey: own.key },
    },
    {
      users: [{ password }],
      tls: { ...singBoxTls, client_authentication: 'require-and-verify', client_certificate: certificate },
    },
  ),
  ...['aes-128-gcm', 'aes-256-gcm', 'chacha20-ietf-poly1305', 'xchacha20-ietf-poly1305', 'none'].map((name) =>
    shadowsocks(name),
  ),
  shadowsocks('2022-blake3-aes-128-gcm', own.key2022(16)),
  shadowsocks('2022-blake3-aes-256-gcm', own.key2022(32)),
  shadowsocks('2022-blake3-chacha20-poly1305', own.key2022(32)),
  { name: 'shadowsocks, aes-256-cfb', upstream: { ...ss, cipher: 'aes-256-cfb' } },
  {
    name: 'shadowsocks, obfs-local',
    upstream: { ...ss, plugin: { name: 'simple-obfs', options: `obfs=http;obfs-host=${host}` } },
  },
  ...[
    ['ws', { transport: { type: 'ws', host, path } }],
    ['v2ray-plugin', { plugin: { name: 'v2ray-plugin', options: `host=${host};path=${path};mux=0` } }],
  ].map(([name, carrier]) => ({
    name: `shadowsocks, ${name}`,
    server: 'xray',
    upstream: { ...ss, ...carrier },
    inbound: () => ({
      protocol: 'shadowsocks',
      settings: ssInbound,
      streamSettings: { network: 'ws', wsSettings: { host, path } },
    }),
  })),
  {
    name: 'shadowsocks, shadow-tls',
    server: 'sing-box',
    upstream: { ...ss, plugin: { name: 'shadow-tls', options: `host=${SERVER_NAME};password=shade;version=3` } },
    inbound: ({ cover }) => ({
      type: 'shadowtls',
      version: 3,
      users: [{ password: 'shade' }],
      handshake: { server: '127.0.0.1', server_port: cover },
      detour: 'inner',
    }),
    inner: { tag: 'inner', type: 'shadowsocks', listen: '127.0.0.1', ...ssInbound },
  },
  onSingBox(
    'hysteria',
    { protocol: 'hysteria', password, tls: insecure },
    { users: [{ auth_str: password }], up_mbps: 100, down_mbps: 100, tls: singBoxTls },
  ),
  // Between two sing-boxes this often stalls, so no traffic is sent.
  { name: 'hysteria, obfs', upstream: { protocol: 'hysteria', password, obfs: { password: 'veil' }, tls: insecure } },
  onSingBox('hysteria2', { protocol: 'hysteria2', password, tls: insecure }, hysteria2),
  onSingBox(
    'hysteria2, TLS pinned',
    { protocol: 'hysteria2', password, tls: { ...pinned, insecure: true } },
    hysteria2,
  ),
  onSingBox(
    'hysteria2, salamander, port list',
    { protocol: 'hysteria2', password, obfs: salamander, upMbps: 50, downMbps: 50, tls: trusted },
    { ...hysteria2, obfs: salamander },
    { atPort: (port) => ({ ports: `${port}` }) },
  ),
  onSingBox(
    'tuic',
    { protocol: 'tuic', uuid, password, congestion: 'bbr', tls: { ...insecure, alpn: ['h3'] } },
    { users: [{ uuid, password }], tls: { ...singBoxTls, alpn: ['h3'] } },
  ),
  onSingBox('anytls', { protocol: 'anytls', password, tls: trusted }, { users: [{ password }], tls: singBoxTls }),
  onSingBox(
    'wireguard',
    {
      protocol: 'wireguard',
      wireguard: { privateKey: peers.client.privateKey, publicKey: peers.server.publicKey, addresses: ['10.77.0.2'] },
    },
    {
      address: ['10.77.0.1/32'],
      bind_interface: 'lo',
      private_key: peers.server.privateKey,
      peers: [{ public_key: peers.client.publicKey, allowed_ips: ['10.77.0.2/32'] }],
    },
    // Loopback addresses do not enter a tunnel. The server takes its own address to mean its loopback.
    { originHost: '10.77.0.1' },
  ),
  onSingBox('socks5', { protocol: 'socks', version: '5', ...login }, { users: [login] }),
  onSingBox('socks4', { protocol: 'socks', version: '4' }, {}),
  onSingBox('socks4a', { protocol: 'socks', version: '4a' }, {}),
  onSingBox('tor (a SOCKS server in its place)', { protocol: 'tor' }, { type: 'socks' }),
  onSingBox('http', { protocol: 'http', ...login }, { users: [login] }),
  // The login is in a header alone.
  onSingBox(
    'http with headers',
    { protocol: 'http', headers: { 'Proxy-Authorization': `Basic ${btoa(`user:${password}`)}` } },
    { users: [login] },
  ),
  onSingBox('https', { protocol: 'http', ...login, tls: trusted }, { users: [login], tls: singBoxTls }),
  { name: 'http2', server: 'http2', upstream: { protocol: 'http', ...login, tls: { ...trusted, alpn: ['h2'] } } },
  { name: 'ssh', server: 'ssh', upstream: { protocol: 'ssh', ...login } },
  { name: 'naive', upstream: { protocol: 'naive', ...login, tls: trusted } },
];
