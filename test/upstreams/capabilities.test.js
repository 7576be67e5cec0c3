import { describe, expect, test } from 'vitest';
import { carriesUdp, chooseCore, omissions, whyNot } from '../../src/upstreams/cores/capabilities.ts';
import { singBoxOutbounds, v2rayOutbound } from '../../src/upstreams/cores/outbounds.ts';
import { canonicalUuid } from '../../src/upstreams/protocols/outbounds/user-id.ts';
import { dialAt } from '../../src/upstreams/address.ts';
import { PINNED_CORES } from '../../src/upstreams/cores/core.ts';

const { v2ray, xray, 'sing-box': singBox } = PINNED_CORES;
const v2ray4 = { name: 'v2ray', version: '4.34.0' };
const all = [singBox, xray, v2ray];
const server = { name: 'a', host: 'server.test', port: 443 };
const vless = (more) => ({ ...server, protocol: 'vless', uuid: 'id', transport: { type: 'tcp' }, ...more });
const trojan = (more) => vless({ protocol: 'trojan', password: 'pw', ...more });
const ss = (more) => ({ ...server, protocol: 'shadowsocks', cipher: 'aes-128-gcm', password: 'pw', ...more });
const reality = { reality: { publicKey: 'key' } };
const flow = 'xtls-rprx-vision';

describe('chooseCore', () => {
  test.each([
    ['plain TLS', vless({ tls: {} }), 'xray'],
    ['direct', { name: 'direct', protocol: 'direct' }, 'v2ray'],
    ['an HTTP proxy', { ...server, protocol: 'http' }, 'v2ray'],
    ['REALITY', trojan({ tls: reality }), 'xray'],
    ['a fingerprint', vless({ tls: { fingerprint: 'chrome' } }), 'xray'],
    ['trojan with a fingerprint', trojan({ tls: { fingerprint: 'chrome' } }), 'sing-box'],
    ['vless over ws', vless({ transport: { type: 'ws' } }), 'xray'],
    ['vmess over ws', vless({ protocol: 'vmess', cipher: 'auto', alterId: 0, transport: { type: 'ws' } }), 'xray'],
    ['vision with an unchecked certificate', vless({ flow, tls: { insecure: true } }), 'sing-box'],
    ['xhttp with an unchecked certificate', vless({ transport: { type: 'xhttp' }, tls: { insecure: true } }), 'xray'],
    ['hysteria2', { ...server, protocol: 'hysteria2', tls: {} }, 'sing-box'],
    ['hysteria2 with a pin', { ...server, protocol: 'hysteria2', tls: { insecure: true, pinnedSha256: 'ab' } }, 'xray'],
    ['a stream cipher', ss({ cipher: 'rc4-md5' }), 'sing-box'],
  ])('picks the core for %s', (_, upstream, name) => {
    expect(chooseCore(upstream, all).core.name).toBe(name);
  });

  test('keeps trojan off v2ray 4 while another core is at hand', () => {
    const chosen = (...cores) => chooseCore(trojan({ tls: {} }), cores).core;
    expect([chosen(v2ray4, xray, singBox), chosen(v2ray4, xray), chosen(v2ray4)]).toEqual([singBox, xray, v2ray4]);
    expect(chosen(...all)).toBe(v2ray);
  });

  test('never lets v2ray run REALITY, and names the core that would', () => {
    expect(chooseCore(vless({ tls: reality }), [v2ray4])).toEqual({
      reason: 'v2ray 4.34.0 does not support REALITY',
      wouldRun: 'xray',
    });
    expect(() => v2rayOutbound(v2ray, { tag: 't', upstream: vless({ tls: reality }) })).toThrow(/REALITY/);
  });

  test.each([
    [vless({ flow: 'xtls-rprx-direct', tls: {} }), 'the flow xtls-rprx-direct'],
    [vless({ flow, tls: {}, transport: { type: 'ws' } }), 'the vision flow over ws'],
    [vless({ transport: { type: 'http' }, tls: { pinnedSha256: 'ab' } }), 'h2 together with a pinned certificate'],
    [ss({ plugin: { name: '/bin/sh' } }), 'the plugin /bin/sh'],
    [ss({ cipher: 'constructor' }), 'the cipher constructor'],
  ])('says when no core would do (%#)', (upstream, what) => {
    const { reason, wouldRun } = chooseCore(upstream, all);
    expect(reason.split(/no core supports | together with /).sort()).toEqual(
      ['', ...what.split(' together with ')].sort(),
    );
    expect(wouldRun).toBeUndefined();
  });

  test('minds versions and build tags', () => {
    const grpc = vless({ transport: { type: 'grpc' } });
    expect(whyNot(v2ray4, grpc)).toMatch(/grpc/);
    expect(whyNot({ name: 'v2ray', version: '4.45.2' }, grpc)).toBeUndefined();
    expect(whyNot({ ...singBox, tags: [] }, { ...server, protocol: 'tuic', tls: {} })).toMatch(/without with_quic/);
  });
});

test('lists every setting that a core runs without', () => {
  const upstream = vless({ transport: { type: 'ws', earlyData: 2048 }, tls: { fingerprint: 'ios' }, ignored: ['x'] });
  expect(chooseCore(upstream, [v2ray4]).core).toBe(v2ray4);
  expect(omissions(v2ray4, upstream, 8)).toEqual(['the TLS fingerprint ios', 'early data', 'x']);
  expect(omissions(singBox, upstream, 8)).toEqual(['mux', 'x']);
  expect(omissions(xray, vless({ flow, tls: {} }), 8)).toEqual(['mux']);
});

test('claims UDP only where it can arrive', () => {
  expect(carriesUdp(singBox, ss())).toBe(true);
  expect(carriesUdp(singBox, ss({ plugin: { name: 'obfs-local' } }))).toBe(false);
  expect(carriesUdp(v2ray, { ...server, protocol: 'http' })).toBe(false);
});

test('maps a short id to the UUIDv5 that Xray documents', () => {
  expect(canonicalUuid('example')).toBe('feb54431-301b-52bb-a6dd-e1e93e81bb9e');
});

describe('a link cannot make a core touch a file', () => {
  test('through xhttp extra, in any letter case', () => {
    const tlsSettings = { serverName: 'down.test', MasterKeyLog: '/secret', certificates: [{ keyFile: '/secret' }] };
    const extra = { downloadSettings: { address: 'env:secret', tlsSettings, sockopt: { dialerProxy: 'secret' } } };
    const upstream = vless({ transport: { type: 'xhttp', extra } });
    const written = JSON.stringify(v2rayOutbound(xray, { tag: 't', upstream }));
    expect(written).toContain('down.test');
    expect(written).not.toContain('secret');
    expect(omissions(xray, upstream)).toHaveLength(4);
  });

  test("through v2ray-plugin's cert, however it is escaped", () => {
    const options = String.raw`tls;cert=/secret;ce\rt=/secret;path=/a\;cert=b`;
    const upstream = ss({ plugin: { name: 'v2ray-plugin', options } });
    expect(singBoxOutbounds(singBox, [{ tag: 't', upstream }]).outbounds[0].plugin_opts).toBe(
      String.raw`tls;path=/a\;cert\=b`,
    );
    expect(omissions(singBox, upstream)).toEqual(["the plugin's cert"]);
  });
});

test.each([
  [{ tls: {}, transport: { type: 'ws' } }, 'server.test', 'server.test'],
  [{ tls: { sni: 'sni.test' }, transport: { type: 'ws' } }, 'sni.test', 'sni.test'],
  [{ tls: {}, transport: { type: 'ws', host: 'front.test' } }, 'front.test', 'front.test'],
  [{ transport: { type: 'xhttp' } }, undefined, 'server.test'],
  [{ tls: {} }, 'server.test', undefined],
])('dialAt keeps SNI and Host (%#)', (settings, sni, host) => {
  const moved = dialAt(vless(settings), '127.0.0.9');
  expect([moved.host, moved.tls?.sni, moved.transport.host]).toEqual(['127.0.0.9', sni, host]);
});
