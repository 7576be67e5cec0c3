import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ExitpoolError } from '../../src/lib/errors.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';
import { parseLink } from '../../src/upstreams/protocols/link.ts';

const ID = '11111111-2222-4333-8444-555555555555';
const LINK = `vless://${ID}@a.test:443?security=tls&sni=s.test&type=ws&host=h.test&path=/p?ed=64&eh=E#one`;
const base64 = (text) => Buffer.from(text).toString('base64');
const names = (text) => readUpstreams(text).upstreams.map(({ name }) => name);
const trojan = (name, more = '') =>
  `  - {name: ${name}, type: trojan, server: a.test, port: 1, password: 007${more}}\n`;

const CLASH = `proxies:
  - name: one
    type: vless
    server: a.test
    port: 443
    uuid: !!str ${ID}
    flow: ~
    udp: true
    tls: true
    servername: s.test
    network: ws
    ws-opts: {path: /p, max-early-data: 64, early-data-header-name: E, headers: {Host: h.test}}
`;
const SING_BOX = {
  outbounds: [
    { type: 'direct' },
    {
      type: 'vless',
      tag: 'one',
      server: 'a.test',
      server_port: 443,
      uuid: ID,
      tls: { enabled: true, server_name: 's.test', utls: { enabled: false, fingerprint: 'chrome' } },
      transport: {
        type: 'ws',
        path: '/p',
        max_early_data: 64,
        early_data_header_name: 'E',
        headers: { Host: ['h.test'] },
      },
    },
  ],
};
const V2RAY = {
  outbounds: [
    {
      tag: 'one',
      protocol: 'vless',
      mux: { enabled: false, concurrency: 8 },
      settings: { vnext: [{ address: 'a.test', port: 443, users: [{ id: ID, encryption: 'none' }] }] },
      streamSettings: {
        network: 'ws',
        security: 'tls',
        tlsSettings: { serverName: 's.test' },
        httpSettings: { path: '/stale' },
        wsSettings: { path: '/p?ed=64', earlyDataHeaderName: 'E', headers: { Host: 'h.test' } },
      },
    },
    { protocol: 'freedom' },
  ],
};
const FORMS = {
  'a list': `# note\n\n${LINK}\n`,
  'wrapped base64': base64(LINK).replace(/.{20}/g, '$&\n'),
  Clash: CLASH,
  'Clash in a code fence': ['```yaml', CLASH, '```'].join('\n'),
  'base64 of Clash': base64(CLASH),
  'sing-box': JSON.stringify(SING_BOX, null, 1),
  'V2Ray with comments': `// a\n# b\n/* c */${JSON.stringify(V2RAY, null, 1)}`,
  'a list of V2Ray configs': JSON.stringify([V2RAY]),
};

describe.each(Object.entries(FORMS))('%s', (_form, text) => {
  const utf16 = () => Buffer.from(`\ufeff${text}`, 'utf16le');
  it('gives the same record in every encoding', () => {
    for (const input of [text, `\ufeff${text.replaceAll('\n', '\r\n')}`, utf16(), utf16().swap16()]) {
      expect(readUpstreams(input)).toEqual({ upstreams: [parseLink(LINK)], problems: [] });
    }
  });

  it('never crashes the reader when damaged', () => {
    const junk = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom(...'{}[]:,"\'*&!\n', 'null', '<<: ', '- '));
    const property = fc.property(fc.nat(text.length), fc.nat(30), junk, (at, length, inserted) =>
      survives(text.slice(0, at) + inserted + text.slice(at + length)),
    );
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

function survives(input) {
  try {
    return Array.isArray(readUpstreams(input).upstreams);
  } catch (error) {
    if (error instanceof ExitpoolError) return error.code === 'bad_input';
    throw error;
  }
}

it('survives any bytes, and any JSON value in any place of a config', () => {
  fc.assert(fc.property(fc.uint8Array(), survives), { seed: 1, numRuns: 500 });
  const property = fc.property(fc.constantFrom(SING_BOX, V2RAY), fc.nat(30), fc.jsonValue(), (config, place, other) => {
    let count = 0;
    return survives(JSON.stringify(config, (_key, value) => (count++ === place ? other : value)));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

it('gives the line of a broken entry and keeps the rest', () => {
  const { upstreams, problems } = readUpstreams(
    `proxies:\n${trojan('a')}${trojan('@b')}  - {type: snell}\n${trojan('c')}`,
  );
  expect(upstreams).toMatchObject([{ name: 'a', password: '007' }, { name: 'c' }]);
  expect(problems.map(({ line }) => line)).toEqual([3, 4]);
});

it('splits glued links and joined base64, and skips notices whatever their server', () => {
  expect(names('trojan://p@a.test:1#atrojan://p@b.test:1#b https://c.test')).toEqual(['a', 'b https://c.test']);
  expect(names(`${base64('trojan://p@a.test:1#ab')}${base64('trojan://p@a.test:1#c')}`)).toEqual(['ab', 'c']);
  expect(() => readUpstreams('trojan://p@:0#Expires soon')).toThrow('only a message: "Expires soon"');
});

it('names the settings that it has no field for', () => {
  const [upstream] = readUpstreams(
    `proxies:\n${trojan('a', ', routing-mark: 7, ca: ca.pem, smux: {enabled: false}')}`,
  ).upstreams;
  expect(upstream.ignored).toEqual(['routing-mark', 'ca']);
  expect(upstream.tls).toEqual({});
  const withoutHeader = CLASH.replace(' early-data-header-name: E,', '');
  expect(readUpstreams(withoutHeader).upstreams[0].ignored).toEqual(['early data in the path']);
});

it('joins Shadowsocks with the ShadowTLS outbound that carries it', () => {
  const outbounds = [
    { type: 'shadowsocks', tag: 'ss', method: 'aes-128-gcm', password: 'in', detour: 'coat' },
    {
      type: 'shadowtls',
      tag: 'coat',
      server: 'a.test',
      server_port: 1,
      version: 3,
      password: 'out',
      tls: { server_name: 's.test' },
    },
  ];
  expect(readUpstreams(JSON.stringify({ outbounds })).upstreams).toMatchObject([
    { host: 'a.test', plugin: { name: 'shadow-tls', options: 'host=s.test;password=out;version=3' } },
  ]);
});

it('reads SIP008, and refuses entries that need a local file or program', () => {
  const server = { server: 'a.test', server_port: 1, method: 'aes-128-gcm', password: 'p', plugin: 'v2ray-plugin' };
  const servers = [server, { ...server, plugin_opts: 'cert=a.pem' }];
  expect(readUpstreams(JSON.stringify({ servers }))).toMatchObject({ upstreams: [{ host: 'a.test' }], problems: [{}] });
  const outbounds = [
    { type: 'tor', executable_path: 'tor' },
    { type: 'ssh', server: 'a.test', private_key_path: 'id' },
  ];
  expect(readUpstreams(JSON.stringify({ outbounds }))).toMatchObject({ upstreams: [], problems: [{}, {}] });
});

it('lets thousands of entries share one anchor', () => {
  const text = `base: &b {type: trojan, server: a.test, password: p}\nproxies:\n${'  - {<<: *b, port: 1}\n'.repeat(2000)}`;
  expect(readUpstreams(text).upstreams).toHaveLength(2000);
});

const aliasBomb = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join('\n');
it.each([
  ['empty', ' \n'],
  ['HTML', `<!doctype html>\n${LINK}`],
  ['no servers', '{"message": "token expired"}'],
  ['not valid at line 2', '{"outbounds":\n['],
  ['JSON is nested', '{"a":'.repeat(100_000)],
  ['YAML is nested', `proxies: ${'['.repeat(100_000)}`],
  ['aliases', `a0: &a0 x\n${aliasBomb}\nproxies: [*a12]`],
  ['larger than', new Uint8Array(64_000_001)],
])('refuses a whole text: %s', (cause, input) => {
  expect(() => readUpstreams(input)).toThrow(cause);
});
