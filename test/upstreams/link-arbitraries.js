import fc from 'fast-check';

const optional = (value) => fc.option(value, { nil: undefined, freq: 2 });
const one = fc.constantFrom;
const awkward = fc.string({ unit: one(...'aZ09@:/?#&=%+;, é香🙂'), minLength: 1 });
const text = awkward.map((value) => `x${value}x`);
const domain = one('a.test', 'b-2.example.test');
const key = (encoding) =>
  fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes).toString(encoding));
const pem = one('-----BEGIN X-----\nAA+/\n-----END X-----');
const uuid = fc.uuid();
const count = fc.integer({ min: 1, max: 9000 });

const tlsSettings = {
  sni: optional(domain),
  alpn: optional(one(['h2'], ['h2', 'http/1.1'])),
  fingerprint: optional(one('chrome')),
  insecure: optional(fc.boolean()),
  ech: optional(fc.oneof(key('base64'), domain, one('dns'))),
  pinnedSha256: optional(fc.array(key('hex'), { minLength: 1, maxLength: 2 }).map(String)),
  pinnedPublicKeys: optional(fc.array(key('base64'), { minLength: 1, maxLength: 2 })),
  verifyNames: optional(fc.array(domain, { minLength: 1, maxLength: 2 })),
  certificate: optional(pem),
  disableSni: optional(one(true)),
};
const tls = fc.record(tlsSettings);
const reality = fc.record({ publicKey: key('base64url'), shortId: optional(one('00ab')), spiderX: optional(text) });
const request = { host: optional(domain), path: optional(text), headers: optional(fc.record({ 'X-Token': text })) };
const disguise = optional(one('srtp'));
const masks = optional(fc.tuple(fc.record({ type: one('sudoku'), settings: fc.record({ password: text }) })));
const otherThanTcp = fc.oneof(
  fc.record({ type: one('tcp'), headerType: one('http'), ...request }),
  fc.record({ type: one('ws', 'httpupgrade'), ...request, earlyData: optional(count), masks }),
  fc.record({ type: one('http'), ...request }),
  fc.record({
    type: one('xhttp'),
    ...request,
    mode: optional(one('stream-up')),
    extra: optional(fc.record({ a: text })),
  }),
  fc.record({ type: one('grpc'), host: optional(domain), serviceName: optional(text), mode: optional(one('multi')) }),
  fc.record({ type: one('kcp'), headerType: disguise, seed: optional(awkward), masks }),
  fc.record({
    type: one('quic'),
    headerType: disguise,
    quicSecurity: optional(one('aes-128-gcm')),
    quicKey: optional(awkward),
  }),
);
const layers = {
  transport: fc.oneof(one({ type: 'tcp' }), otherThanTcp),
  tls: optional(fc.record({ ...tlsSettings, reality: optional(reality) })),
};
const login = { username: optional(awkward), password: optional(awkward) };
const hysteria = {
  password: optional(awkward),
  ports: optional(one('1,5-9')),
  upMbps: optional(count),
  downMbps: optional(count),
  tls,
};

const SETTINGS = {
  vmess: { uuid, cipher: one('auto', 'none', 'zero'), alterId: fc.nat(64), ...layers },
  vless: {
    uuid,
    flow: optional(one('xtls-rprx-vision')),
    encryption: optional(one('mlkem768x25519plus.native.0rtt.Ab_-')),
    ...layers,
  },
  trojan: { password: awkward, ...layers },
  shadowsocks: {
    cipher: one('aes-128-gcm', '2022-blake3-aes-128-gcm'),
    password: awkward,
    plugin: optional(fc.record({ name: one('obfs-local'), options: optional(text) })),
    udpOverTcp: optional(one(true)),
    transport: optional(otherThanTcp),
    tls: optional(tls),
  },
  hysteria: { ...hysteria, obfs: optional(fc.record({ password: awkward })) },
  hysteria2: { ...hysteria, obfs: optional(fc.record({ type: one('salamander'), password: awkward })) },
  tuic: { uuid, password: awkward, congestion: optional(one('bbr')), udpRelayMode: optional(one('quic')), tls },
  wireguard: {
    wireguard: fc.record({
      privateKey: key('base64'),
      publicKey: key('base64'),
      presharedKey: optional(key('base64')),
      addresses: one(['10.0.0.2/32', 'fd00::2']),
      reserved: optional(one([0, 7, 255])),
      mtu: optional(count),
      dns: optional(one(['10.0.0.1', 'fd00::1'], ['10.0.0.1:5353', '[fd00::1]:5353'])),
    }),
  },
  socks: { version: one('4', '4a', '5'), ...login, tls: optional(tls) },
  http: { ...login, headers: request.headers, tls: optional(tls) },
  ssh: {
    ...login,
    privateKey: optional(pem),
    privateKeyPassphrase: optional(awkward),
    hostKeys: optional(one(['ssh-rsa A+'])),
  },
  anytls: { password: awkward, tls },
  naive: { ...login, quic: optional(one(true)), tls },
  shadowtls: { password: awkward, shadowtlsVersion: one(2, 3), tls },
};

/** Any record of a protocol, with awkward characters wherever text is free. */
export function upstreamOf(protocol) {
  const server = { host: fc.oneof(domain, one('192.0.2.1', '2001:db8::1')), port: fc.integer({ min: 1, max: 65535 }) };
  const name = fc.oneof(one(''), text);
  return fc.record({ protocol: one(protocol), name, ...(protocol !== 'direct' && server), ...SETTINGS[protocol] });
}
