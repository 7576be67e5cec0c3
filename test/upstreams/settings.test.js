// What a server needs either reaches its record, or keeps the server from being run.
import { describe, expect, it } from 'vitest';
import { chooseCore, omissions } from '../../src/upstreams/cores/capabilities.ts';
import { PINNED_CORES } from '../../src/upstreams/cores/core.ts';
import { singBoxOutbounds, v2rayOutbound } from '../../src/upstreams/cores/outbounds.ts';
import { identityOf } from '../../src/upstreams/identity.ts';
import { identifying } from '../../src/upstreams/protocols/identifying.ts';
import { formatLink, parseLink } from '../../src/upstreams/protocols/link.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';

const ID = '11111111-2222-4333-8444-555555555555';
const PEM = '-----BEGIN X-----\nAA\n-----END X-----';
const KEY = Buffer.alloc(32, 7).toString('base64');
const [PIN, OTHER_PIN] = ['ab'.repeat(32), 'cd'.repeat(32)];
const { xray, 'sing-box': singBox } = PINNED_CORES;
const CORES = Object.values(PINNED_CORES);

const json = (value) => encodeURIComponent(JSON.stringify(value));
const vless = (query) => `vless://${ID}@a.test:443?${query}`;
const hy2 = (query) => `hy2://pw@a.test:443?${query}`;
const ss = (query) => `ss://aes-128-gcm:pw@a.test:443?${query}`;
const mask = (type, settings) => ({ type, settings });
const clash = (more, others = '') =>
  `proxies:\n  - {name: a, type: vless, server: a.test, port: 443, uuid: ${ID}, tls: true, ${more}}\n${others}`;
const box = (more, ...others) =>
  JSON.stringify({
    outbounds: [{ type: 'trojan', server: 'a.test', server_port: 443, password: 'pw', ...more }, ...others],
  });
const boxTls = (more) => box({ tls: { enabled: true, ...more } });
const ray = (streamSettings, more, ...others) =>
  JSON.stringify({
    outbounds: [
      { protocol: 'vless', settings: { address: 'a.test', port: 443, id: ID }, streamSettings, ...more },
      ...others,
    ],
  });
const rayTls = (tlsSettings) => ray({ security: 'tls', tlsSettings });
const rayHysteria = (stream) =>
  ray(
    { network: 'hysteria', security: 'tls', ...stream },
    { protocol: 'hysteria', settings: { address: 'a.test', port: 443 } },
  );

function only(text) {
  const { upstreams, problems } = readUpstreams(text);
  expect(problems).toEqual([]);
  expect(upstreams).toHaveLength(1);
  return upstreams[0];
}

const salamander = { udp: [mask('salamander', { password: 'newt' })] };
const obfs = { type: 'salamander', password: 'newt' };
const sudoku = mask('sudoku', { password: 'grid' });
const kcp = { type: 'kcp', seed: 'grain', headerType: 'wechat-video' };
const client = { clientCertificate: PEM, clientKey: PEM };

// The id is the one that version 0.1.0 gave, which read each of these without the setting.
describe.each([
  [
    'vcn',
    vless('security=tls&sni=s.test&vcn=b.test,c.test'),
    { tls: { verifyNames: ['b.test', 'c.test'] } },
    'xray',
    '4c64abce67e2',
  ],
  [
    'vcn that repeats the SNI',
    'tuic://' + ID + ':pw@a.test?vcn=a.test',
    { tls: { verifyNames: ['a.test'] } },
    'sing-box',
    '3922645a8d2e',
  ],
  ["Clash's vcn", clash('name-cert-verify: b.test'), { tls: { verifyNames: ['b.test'] } }, 'xray', '083c177b8aad'],
  [
    "Xray's vcn",
    rayTls({ verifyPeerCertByName: 'b.test' }),
    { tls: { verifyNames: ['b.test'] } },
    'xray',
    '083c177b8aad',
  ],
  ["Clash's ECH by DNS", clash('ech-opts: {enable: true}'), { tls: { ech: 'dns' } }, 'sing-box', '083c177b8aad'],
  [
    'ECH of another name',
    clash('ech-opts: {enable: true, query-server-name: e.test}'),
    { tls: { ech: 'e.test' } },
    'sing-box',
    '083c177b8aad',
  ],
  [
    'ECH by DNS with xhttp',
    clash('network: xhttp, ech-opts: {enable: true}'),
    { tls: { ech: 'dns' } },
    'xray',
    '78cc929b7d23',
  ],
  ["sing-box's ECH by DNS", boxTls({ ech: { enabled: true } }), { tls: { ech: 'dns' } }, 'sing-box', 'f55cc7c1d9e9'],
  [
    'a pinned public key',
    boxTls({ certificate_public_key_sha256: [KEY] }),
    { tls: { pinnedPublicKeys: [KEY] } },
    'sing-box',
    'f55cc7c1d9e9',
  ],
  [
    "sing-box's client certificate",
    boxTls({ client_certificate: PEM, client_key: PEM.split('\n') }),
    { tls: client },
    'sing-box',
    'f55cc7c1d9e9',
  ],
  [
    "Clash's client certificate",
    clash(`certificate: ${JSON.stringify(PEM)}, private-key: ${JSON.stringify(PEM)}`),
    { tls: client },
    'sing-box',
    '083c177b8aad',
  ],
  [
    "Xray's own authority",
    rayTls({ certificates: [{ usage: 'verify', certificate: PEM.split('\n') }] }),
    { tls: { certificate: PEM } },
    'xray',
    '083c177b8aad',
  ],
  ['salamander in fm', hy2(`fm=${json(salamander)}`), { obfs }, 'sing-box', '489a360f5cbf'],
  [
    'salamander said twice',
    hy2(`obfs=salamander&obfs-password=newt&fm=${json(salamander)}`),
    { obfs },
    'sing-box',
    '4173c3f7de32',
  ],
  ['salamander in finalmask', rayHysteria({ finalmask: salamander }), { obfs }, 'sing-box', 'ee48de5dfdb4'],
  [
    'port hopping in fm',
    hy2(`fm=${json({ quicParams: { udpHop: { ports: '5-9' }, brutalUp: '20 mbps', brutalDown: 3e7 } })}`),
    { port: 443, ports: '5-9', upMbps: 20, downMbps: 30 },
    'sing-box',
    '489a360f5cbf',
  ],
  [
    "Xray's older port hopping",
    rayHysteria({ hysteriaSettings: { udphop: { port: '5-9' } } }),
    { ports: '5-9' },
    'sing-box',
    'ee48de5dfdb4',
  ],
  [
    'kcp in fm',
    vless(
      `type=kcp&headerType=none&fm=${json({ udp: [mask('header-wechat'), mask('mkcp-aes128gcm', { password: 'grain' })] })}`,
    ),
    { transport: kcp },
    'xray',
    'c73766af349f',
  ],
  [
    "kcp in later Xray's words",
    ray({
      network: 'kcp',
      finalmask: { udp: [mask('mkcp-legacy', { header: 'wechat' }), mask('mkcp-legacy', { value: 'grain' })] },
    }),
    { transport: kcp },
    'xray',
    'c73766af349f',
  ],
  [
    "Clash's kcp",
    clash('network: mkcp, mkcp-opts: {seed: grain, header: wechat-video}'),
    { transport: kcp },
    'xray',
    '1460235a28ae',
  ],
  ['a mask on TCP', vless(`fm=${json({ tcp: [sudoku] })}`), { transport: { masks: [sudoku] } }, 'xray', '22697b5f9b17'],
  [
    'a mask on Shadowsocks',
    ss(`fm=${json({ tcp: [sudoku] })}`),
    { transport: { masks: [sudoku] } },
    'xray',
    '16e8f616ec43',
  ],
  ['a mask on hysteria2', hy2(`fm=${json({ udp: [sudoku] })}`), { masks: [sudoku] }, 'xray', '489a360f5cbf'],
  [
    'extra escaped twice',
    vless(`type=xhttp&extra=${encodeURIComponent(json({ xPaddingBytes: '5-9' }))}`),
    { transport: { extra: { xPaddingBytes: '5-9' } } },
    'xray',
    '695921bc1be8',
  ],
  [
    'renamed session keys',
    vless(`type=xhttp&extra=${json({ sessionIDKey: 'k' })}`),
    { transport: { extra: { sessionIDKey: 'k' } } },
    'xray',
    '096a8d62730f',
  ],
  [
    "Clash's xhttp options",
    clash(
      'network: xhttp, xhttp-opts: {path: /x, no-grpc-header: true, session-placement: header, reuse-settings: {max-concurrency: 4-8, h-keep-alive-period: 9}}',
    ),
    {
      transport: {
        path: '/x',
        extra: { noGRPCHeader: true, sessionPlacement: 'header', xmux: { maxConcurrency: '4-8', hKeepAlivePeriod: 9 } },
      },
    },
    'xray',
    '91a4033e9372',
  ],
  [
    "Clash's download connection",
    clash(
      'servername: s.test, network: xhttp, xhttp-opts: {path: /x, x-padding-bytes: 5-9, download-settings: {server: d.test, port: 8443, host: h.test}}',
    ),
    {
      transport: {
        extra: {
          downloadSettings: {
            address: 'd.test',
            port: 8443,
            security: 'tls',
            tlsSettings: { serverName: 's.test' },
            xhttpSettings: { path: '/x', host: 'h.test', xPaddingBytes: '5-9' },
          },
        },
      },
    },
    'xray',
    '9be092680f9e',
  ],
  [
    "an HTTP proxy's headers",
    box({ type: 'http', headers: { 'X-Key': 'k' } }),
    { headers: { 'X-Key': 'k' } },
    'xray',
    'a4cfa0e05bbf',
  ],
])('%s', (_, text, expected, core, id) => {
  it('is read, run, and written to a link', () => {
    const { outsideId, ...upstream } = only(text);
    expect(upstream).toMatchObject(expected);
    expect(upstream.ignored).toBeUndefined();
    expect(chooseCore(upstream, CORES).core.name).toBe(core);
    expect({ ...parseLink(formatLink(upstream)), outsideId: undefined }).toEqual(upstream);
  });

  it('leaves the id as it was', () => expect(identityOf(identifying(only(text)))).toBe(id));
});

it.each([
  [
    'several pins',
    vless(`security=tls&pcs=${PIN.toUpperCase()},%20${OTHER_PIN}`),
    { tls: { pinnedSha256: `${PIN},${OTHER_PIN}` } },
  ],
  ['ECH as a switch', vless('security=tls&ech=true'), { tls: { ech: 'dns' } }],
  ['a switch with no value', 'trojan://pw@a.test:1?ws&wspath=/p', { transport: { type: 'ws', path: '/p' } }],
  ["JSON's escapes", vless(String.raw`type\u003dws\u0026security=tls`), { transport: { type: 'ws' }, tls: {} }],
  [
    'a login after the port',
    'http://192.0.2.1:80:me:p/w:%41#n',
    { port: 80, username: 'me', password: 'p/w:%41', name: 'n' },
  ],
  [
    'a login that only looks so',
    'socks5://jo.e:12:a:b@a.test:1',
    { host: 'a.test', username: 'jo.e', password: '12:a:b' },
  ],
  [
    "Shadowrocket's trojan over ws",
    'trojan://pw@a.test:1?plugin=obfs-local;obfs=websocket;obfs-host=h.test;obfs-uri=/p',
    { transport: { type: 'ws', host: 'h.test', path: '/p' } },
  ],
  [
    "later Xray's name for the network",
    ray({ method: 'ws', wsSettings: { path: '/p' } }),
    { transport: { type: 'ws', path: '/p' } },
  ],
  [
    'a mask that only the client needs',
    vless(`fm=${json({ tcp: [mask('fragment')] })}`),
    { ignored: ['finalmask.tcp.fragment'] },
  ],
  ['an unknown xhttp option', clash('network: xhttp, xhttp-opts: {novel: 1}'), { ignored: ['xhttp-opts.novel'] }],
  ['a detour that is no proxy', box({ detour: 'd' }, { type: 'direct', tag: 'd' }), { ignored: ['detour'] }],
  [
    'a dialer that only fragments',
    ray({ sockopt: { dialerProxy: 'f' } }, {}, { protocol: 'freedom', tag: 'f' }),
    { ignored: ['sockopt.dialerProxy'] },
  ],
  ['a direct dialer', clash('dialer-proxy: DIRECT'), { ignored: ['dialer-proxy'] }],
])('reads %s', (_, text, expected) => expect(only(text)).toMatchObject(expected));

const wireguard = `wg://${encodeURIComponent(KEY)}@a.test:1?publickey=${encodeURIComponent(KEY)}&address=10.0.0.2`;
const clashPlugin = (options) =>
  `proxies:\n  - {type: ss, server: a.test, port: 1, cipher: none, password: p, plugin: v2ray-plugin, plugin-opts: {${options}}}`;
it.each([
  ['to be reached through', clash('dialer-proxy: hop')],
  ['to be reached through', box({ detour: 'hop' })],
  [
    'to be reached through',
    box(
      { type: 'shadowsocks', method: 'none', detour: 'coat' },
      { type: 'shadowtls', tag: 'coat', server: 'a.test', server_port: 1, detour: 'hop' },
    ),
  ],
  ['to be reached through', ray({ sockopt: { dialerProxy: 'hop' } })],
  [
    'to be reached through',
    ray({}, { proxySettings: { tag: 'f' } }, { protocol: 'freedom', tag: 'f', proxySettings: { tag: 'hop' } }),
  ],
  ['to be reached through', vless('detour=hop')],
  [
    'to be reached through',
    'proxy-providers:\n  p: {type: inline, override: {dialer-proxy: hop}, payload: [{type: socks5, server: a.test, port: 1}]}',
  ],
  ['plugin', ss('gost=e30')],
  ['plugin', ss('cloak=e30')],
  ['plugin', 'trojan://pw@a.test:1?plugin=kcptun'],
  ['plugin with fingerprint', clashPlugin(`tls: true, fingerprint: ${PIN}`)],
  ['plugin with v2ray-http-upgrade', clashPlugin('v2ray-http-upgrade: true')],
  ['restls-opts', clash('restls-opts: {password: p}')],
  ['AmneziaWG', `${wireguard}&jc=4&s1=20`],
  ['AmneziaWG', `proxies:\n  - {type: wireguard, server: a.test, port: 1, amnezia-wg-option: {h1: 77}}`],
  ['not valid JSON', vless('fm=%7Bcut')],
  ['finalmask sudoku', `tuic://${ID}:pw@a.test?fm=${json({ udp: [sudoku] })}`],
  ['finalmask sudoku', vless(`type=xhttp&extra=${json({ downloadSettings: { finalmask: { tcp: [sudoku] } } })}`)],
  ['pin', vless(`security=tls&pcs=${PIN},abc`)],
  ['pin', rayTls({ pinnedPeerCertificateChainSha256: [KEY] })],
  ['local file', boxTls({ ech: { enabled: true, config_path: 'ech.pem' } })],
  ['local file', boxTls({ client_key_path: 'key.pem' })],
  ['local file', clash('certificate: a.pem, private-key: b.pem')],
])('refuses a server that needs more: %s (%#)', (cause, text) => {
  expect(readUpstreams(text)).toEqual({
    upstreams: [],
    problems: [{ line: expect.any(Number), message: expect.stringContaining(cause) }],
  });
});

it.each([
  ['the finalmask xicmp', vless(`type=kcp&fm=${json({ udp: [mask('xicmp')] })}`)],
  [
    'the finalmask salamander with packetSize',
    hy2(`fm=${json({ udp: [mask('salamander', { password: 'newt', packetSize: '5-9' })] })}`),
  ],
  ['a pinned certificate', ss(`plugin=v2ray-plugin;tls&security=tls&pcs=${PIN}`)],
  ['a transport or TLS', ss('plugin=v2ray-plugin;path=/a&type=ws&path=/b')],
])('gives no core a server that needs %s', (cause, link) => {
  const { core, reason } = chooseCore(parseLink(link), CORES);
  expect(core).toBeUndefined();
  expect(reason).toMatch(new RegExp(`${cause}|the plugin v2ray-plugin`));
});

it.each([
  ['v2ray-plugin;tls;host=h.test;path=/p', 'security=tls&sni=h.test'],
  ['v2ray-plugin;tls;host=h.test;path=/p', 'security=tls&type=ws&host=h.test&path=/p'],
  ['obfs-local;obfs=tls;obfs-host=h.test', 'security=tls'],
])('takes %s as the same with %s', (plugin, repeated) => {
  expect(parseLink(ss(`plugin=${plugin}&${repeated}`))).toEqual(parseLink(ss(`plugin=${plugin}`)));
});

it('names what a plugin cannot do of the TLS that a link repeats', () => {
  const upstream = parseLink(ss('plugin=v2ray-plugin;tls;host=h.test;mux=false&security=tls&sni=s.test&fp=chrome'));
  expect(omissions(singBox, upstream)).toEqual(['sni', 'fp']);
  expect(singBoxOutbounds(singBox, [{ tag: 't', upstream }]).outbounds[0].plugin_opts).toBe('tls;host=h.test;mux=0');
});

it("writes xhttp's session keys for Xray before and after their renaming, and keeps them from an older one", () => {
  const upstream = parseLink(vless(`type=xhttp&extra=${json({ sessionIDPlacement: 'header', sessionKey: 'K' })}`));
  expect(v2rayOutbound(xray, { tag: 't', upstream }).streamSettings.xhttpSettings.extra).toEqual({
    sessionPlacement: 'header',
    sessionIDPlacement: 'header',
    sessionKey: 'K',
    sessionIDKey: 'K',
  });
  expect(chooseCore(upstream, [{ name: 'xray', version: '25.12.8' }])).toMatchObject({ wouldRun: 'xray' });
});

it('says which resolver Xray asks for ECH', () => {
  const upstream = only(clash('ech-opts: {enable: true, query-server-name: e.test}'));
  expect(omissions(xray, upstream)).toEqual([expect.stringContaining('1.1.1.1')]);
  expect(v2rayOutbound(xray, { tag: 't', upstream }).streamSettings.tlsSettings.echConfigList).toBe(
    'e.test+https://1.1.1.1/dns-query',
  );
});
