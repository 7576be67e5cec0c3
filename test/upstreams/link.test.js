import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ExitpoolError } from '../../src/lib/errors.ts';
import { formatLink, parseLink } from '../../src/upstreams/protocols/link.ts';
import { PROTOCOLS } from '../../src/upstreams/protocols/protocols.ts';
import { upstreamOf } from './link-arbitraries.js';

const ID = '11111111-2222-4333-8444-555555555555';
const base64 = (text) => Buffer.from(text).toString('base64');
const vless = (query) => `vless://${ID}@a.test:443?${query}`;
const ss = (query) => `ss://${base64('aes-128-gcm:pw')}@a.test:1?${query}`;

describe('parseLink', () => {
  it.each([
    [
      'TROJAN://a#b?c%z@A.Test.:8443?peer=s.test #Caf%C3%A9%F0%9F',
      { password: 'a#b?c%z', host: 'a.test', name: 'Café' },
    ],
    ['hy2://p+w@a.test?sni=s.test#ask@admin:24', { password: 'p+w', host: 'a.test', port: 443, name: 'ask@admin:24' }],
    ['socks5://192.0.2.1:1080#me@home:2', { host: '192.0.2.1', port: 1080 }],
    ['hy2://pw@a.test:2000-3000,4000', { port: 2000, ports: '2000-3000,4000' }],
    ['trojan://pw@a.test:443--join--?host=s.test', { port: 443, tls: { sni: 's.test' } }],
    [`vless://${ID}@2001:db8::1:443`, { host: '2001:db8::1', port: 443 }],
    [`vless://${ID.replaceAll('-', '')}@a.test:1`, { uuid: ID }],
    [vless('type=ws&amp;path=/a?k=v%26ed=64'), { transport: { path: '/a?k=v', earlyData: 64 } }],
    [vless('type=xhttp&extra={"a":+1}'), { transport: { extra: { a: 1 } } }],
    [vless('fragment=1-3&mux=0&Telegram=@x'), { ignored: ['fragment'] }],
    ['trojan://pw@a.test:1?flow=xtls-rprx-direct', { ignored: ['flow'] }],
    [
      'ss://only-a-password@a.test:1',
      { cipher: 'chacha20-ietf-poly1305', warnings: [expect.stringContaining('guess')] },
    ],
    [
      `vmess://${base64(`auto:${ID}@a.test:1`)}?obfs=websocket&obfsParam={"Host":"h.test"}`,
      { transport: { host: 'h.test' } },
    ],
    ['hysteria://a.test:1?up=1%20Gbps&downmbps=50', { upMbps: 1000, downMbps: 50 }],
    ['tor://', { host: '127.0.0.1', port: 9050 }],
  ])('reads %s', (link, expected) => {
    expect(parseLink(link)).toMatchObject(expected);
  });

  it.each([
    ['trojan://hunter2@a.test:44x3', 'port'],
    ['trojan://hunter2@a b.test:1', 'host'],
    ['trojan://hunter2@a.test:1?security=rot13', 'security'],
    ['trojan://hunter2@a.test:1?type=pigeon', 'transport'],
    ['trojan://hunter2@a.test:1?type=ws&host=a%0d%0aX:1', 'control character'],
    ['hy2://hunter2@a.test:1?obfs=salamander', 'password'],
    ['hy2://hunter2@a.test:1?insecure=1&pinSHA256=abc', 'pin'],
    ['hy2://hunter2@a.test:1?ca=ca.pem', 'local files'],
    ['ssh://me:hunter2@a.test?private_key=id_ed25519', 'local files'],
    ['https://a.test/hunter2', 'web address'],
    [ss('plugin=v2ray-plugin;tls;cert=hunter2.pem'), 'local file'],
    [ss('plugin=v2ray-plugin;tls;c%5Cert=hunter2.pem'), 'local file'],
    [ss('plugin=./hunter2'), 'never run'],
  ])('refuses %s without quoting it', (link, cause) => {
    expect(() => parseLink(link)).toThrow(cause);
    expect(() => parseLink(link)).not.toThrow('hunter2');
  });

  it("takes files and socket options out of xhttp's extra, and names them", () => {
    const tlsSettings = { serverName: 's.test', MasterKeyLog: 'keys', certificates: [{ keyFile: 'k' }] };
    const downloadSettings = { address: 'd.test', sockopt: { mark: 1 }, ſockopt: {}, tlsSettings };
    const upstream = parseLink(vless(`type=xhttp&extra=${JSON.stringify({ downloadSettings })}`));
    expect(upstream.transport.extra).toEqual({
      downloadSettings: { address: 'd.test', tlsSettings: { serverName: 's.test' } },
    });
    expect(upstream.ignored).toHaveLength(4);
  });

  it('answers any damaged link with a record or a bad_input error', () => {
    const link = fc
      .constantFrom(...PROTOCOLS)
      .chain(upstreamOf)
      .map(formatLink);
    const junk = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom(...'@:/?#&=%[]'));
    const property = fc.property(link, fc.nat(200), fc.nat(20), junk, (text, at, length, inserted) => {
      try {
        return PROTOCOLS.includes(parseLink(text.slice(0, at) + inserted + text.slice(at + length)).protocol);
      } catch (error) {
        return error instanceof ExitpoolError && error.code === 'bad_input';
      }
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});

describe('formatLink', () => {
  it.each(PROTOCOLS)('writes %s so that it reads back the same', (protocol) => {
    const property = fc.property(upstreamOf(protocol), (upstream) => {
      expect(parseLink(formatLink(upstream))).toEqual(upstream);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
