import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { matchTest } from '../../../src/upstreams/matching.ts';
import { ExitpoolError } from '../../../src/lib/errors.ts';
import { readUpstreams } from '../../../src/upstreams/subscriptions/formats/read.ts';
import { FROM_URL, importing, provider, server } from './imports.js';

const proxies = [server('a')];
const CLASH = `mixed-port: 7890
redir-port: 7892
allow-lan: true
base: &base { type: url-test, interval: 300 }
tun: { enable: false }
dns:
  enable: true
proxies:
  - { name: a, type: trojan, server: a.example, port: 443, password: hunter2 }
  - { name: b, type: snell, server: b.example, port: 443, psk: hunter2 }
proxy-groups:
  - name: ♻️ Auto
    <<: *base
    proxies: [a, b]
    icon: x.png
rule-providers:
  packed:
    type: http
    url: https://sets.example/a.mrs?token=hunter2
  unused: { type: http, url: 'https://sets.example/b' }
rules:
  - PROCESS-NAME,curl,DIRECT
  - RULE-SET,packed,DIRECT
  - DOMAIN,b.example,b
  - DOMAIN-SUFFIX,example.com,DIRECT
  - MATCH,♻️ Auto
  - DOMAIN,late.example,DIRECT
`;

test('lists by line all that it does not carry over, in the profile too, and quotes no secret', () => {
  const { notes, said, text } = importing(CLASH);
  expect(notes.map(({ line, message }) => `${line} ${message.replace(/[:,].*/, '')}`)).toEqual([
    '2 redir-port is left out',
    '3 allow-lan is left out',
    '6 dns is left out',
    '10 this server is left out',
    "12 a group's interval is left out",
    "15 a group's icon is left out",
    '17 this rule provider is left out',
    '20 this rule provider is left out',
    '22 this rule is left out',
    '23 this rule is left out',
    '24 this rule refuses connections',
    '27 this rule is left out',
  ]);
  expect(said).not.toContain('hunter2');
  expect(text).toContain('#   line 22: this rule is left out: PROCESS-NAME');
});

test.each([
  ['a BOM and CRLF', `\ufeff${CLASH.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CLASH}`, 'utf16le')],
  ['code fences and no-break spaces', `\`\`\`yaml\n${CLASH.replaceAll('\n  - ', '\n\u00a0\u00a0- ')}\`\`\`\n`],
  ['JSON', JSON.stringify(parse(CLASH, { merge: true }), null, 2)],
  [
    "old Clash's keys",
    CLASH.replace('\nproxies', '\nProxy').replace('proxy-groups', 'Proxy Group').replace('\nrules', '\nRule'),
  ],
])('reads it with %s', (_, source) => expect(importing(source).written).toEqual(importing(CLASH).written));

test('a long profile in block style loses nothing where it is read in pieces', () => {
  const many = (make) => Array.from({ length: 400 }, (_, index) => make(`s${index}`));
  const source = stringify({
    proxies: many(server),
    'rule-providers': { set: { type: 'inline', payload: many((name) => `${name}.example`) } },
    rules: [...many((name) => `DOMAIN,${name}.example,DIRECT`), 'RULE-SET,set,REJECT', 'MATCH,DIRECT'],
  });
  expect(importing(source)).toMatchObject({ counts: { servers: 400 }, notes: [] });
  expect(readUpstreams(source).problems).toEqual([]);
});

test.each([
  ['trojan://hunter2@a.example:443', 'not a Clash profile'],
  ['<html>rules</html>', 'not a Clash profile'],
  ['rules: []\nrules: []', 'repeats a key'],
  ['secret: "hunter2\nrules: []', 'not valid at line'],
])('%j is refused', (source, cause) => expect(() => importing(source)).toThrow(cause));

describe('ports and logins', () => {
  const listenOf = (settings, origin) => importing({ proxies, ...settings }, origin).written.listen;
  const lan = { 'mixed-port': 7890, 'allow-lan': true };
  const login = { ...lan, authentication: ['ann:pass: #${word}'] };

  test.each([
    [{}, 1080, 8118, 8080],
    [{ 'mixed-port': 7890, port: 0 }, 7890, 7890, 8080],
    [{ 'socks-port': 7891, port: 8080 }, 7891, 8080, 8081],
    [{ 'mixed-port': 1, 'socks-port': 2, port: 3, 'external-controller': ':9090' }, 1, 3, 9090],
    [{ ...lan, 'external-controller': '0.0.0.0:9090' }, 7890, 7890, 9090],
    [{ ...lan, authentication: ['no password', 'two words:x'] }, 7890, 7890, 8080],
  ])('%j listens on this machine only', (settings, ...ports) => {
    expect(Object.values(listenOf(settings))).toEqual(ports.map((port) => `127.0.0.1:${port}`));
  });

  test('a LAN port is carried over with its login and its clients', () => {
    const { profile } = importing({
      proxies,
      ...login,
      secret: '007',
      'lan-allowed-ips': ['10.0.0.0/8'],
      'lan-disallowed-ips': ['10.128.0.0/9'],
    });
    expect(profile.listen).toMatchObject({ socks: { host: '0.0.0.0' }, allow: ['10.0.0.0/9'] });
    expect([profile.users[0].name, profile.users[0].password.reveal(), profile.admin.password.reveal()]).toEqual([
      'ann',
      'pass: #${word}',
      '007',
    ]);
    expect(listenOf({ ...login, 'bind-address': '192.168.1.2' }).http).toBe('192.168.1.2:7890');
  });

  test('from a URL come no logins, open ports or local files', () => {
    const folder = mkdtempSync(join(tmpdir(), 'exitpool-import-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const file = { type: 'file', path: join(folder, 'list.yaml') };
    writeFileSync(file.path, '');
    const clash = {
      ...login,
      secret: 's',
      proxies,
      'proxy-providers': {
        near: { ...file },
        absent: { type: 'file', path: 'absent.yaml' },
        odd: provider({ url: `file://${file.path}` }),
      },
      'rule-providers': { near: { ...file } },
      rules: ['RULE-SET,near,a'],
    };
    const local = importing(clash, { folder, destination: join(folder, 'new') }).written;
    expect(local).toMatchObject({
      subscriptions: [{ file: '../list.yaml' }],
      routing: { ruleSets: { near: { file: '../list.yaml' } } },
    });
    const { written, text, said } = importing(clash, FROM_URL);
    expect([Object.keys(written), written.listen.socks]).toEqual([
      ['version', 'listen', 'upstreams', 'routing'],
      '127.0.0.1:7890',
    ]);
    expect(text).not.toContain('list.yaml');
    expect(said).toMatch(/authentication is left out[^]*secret is left out[^]*may not name files/);
  });
});

describe('rules', () => {
  const routingOf = (rules, more) => importing({ proxies, rules, ...more }).written.routing;

  test('keep their order, and neighbours of one kind and target are joined', () => {
    const rules = [
      'DOMAIN,x.example,a',
      'DOMAIN-KEYWORD,y,a',
      'IP-CIDR,10.0.0.0/8,a',
      'IP-CIDR,11.0.0.0/8,a,no-resolve',
      'DOMAIN,z.example,PASS',
    ];
    expect(routingOf([...rules, 'DOMAIN-SUFFIX,z.example,REJECT-DROP', 'MATCH,a'])).toMatchObject({
      default: 'a',
      private: 'a',
      rules: [
        { domain: ['full:x.example', 'keyword:y'], to: 'a' },
        { ip: '10.0.0.0/8', resolve: 'true', to: 'a' },
        { ip: '11.0.0.0/8', to: 'a' },
        { domain: 'z.example', to: 'reject' },
      ],
    });
  });

  test('without MATCH the rest goes direct, and without any rule through the servers', () => {
    expect([['DOMAIN,x.example,a'], []].map((rules) => routingOf(rules).default)).toEqual(['direct', 'default']);
  });

  test("sets keep their settings, and a .mrs of mihomo's own becomes its .list", () => {
    const url = 'https://raw.githubusercontent.com/MetaCubeX/meta-rules-dat/meta/geo/geosite/cn';
    const sets = {
      国内: provider({ url: `${url}.mrs`, behavior: 'domain', format: 'mrs', interval: 86400 }),
      ips: { type: 'inline', behavior: 'ipcidr', payload: ['10.0.0.0/8'] },
    };
    const { ruleSets, rules } = routingOf(['RULE-SET,国内,DIRECT', 'RULE-SET,ips,a'], { 'rule-providers': sets });
    expect(ruleSets).toEqual({
      国内: { url: `${url}.list`, refresh: '1d', behavior: 'domain' },
      ips: { items: '10.0.0.0/8', behavior: 'ipcidr' },
    });
    expect(rules).toEqual([
      { set: '国内', to: 'direct' },
      { set: 'ips', resolve: 'true', to: 'a' },
    ]);
  });

  test("lists come from where Clash has them, as v2fly's lack some", () => {
    const { geo } = routingOf(['GEOSITE,gfw,a'], { 'geox-url': { geoip: 'https://lists.example/ip.dat' } });
    expect(geo).toEqual({ geosite: expect.stringContaining('MetaCubeX'), geoip: 'https://lists.example/ip.dat' });
  });

  test('20,000 that cannot be joined all load', () => {
    const rules = Array.from(
      { length: 20_000 },
      (_, index) => `DOMAIN-SUFFIX,s${index}.example,${index % 2 ? 'a' : 'DIRECT'}`,
    );
    expect(importing({ proxies, rules }).profile.routing.rules).toHaveLength(20_000);
  });
});

test('any name reads back as it was given', () => {
  const tricky = fc.constantFrom(
    '${HOME}',
    '$${',
    "'",
    '"',
    '\\',
    ' #1',
    ': ',
    '!',
    '*',
    '&',
    '- ',
    'null',
    '🇯🇵',
    '“',
    'x://',
    '\n',
  );
  const name = fc.array(fc.oneof(tricky, fc.string()), { maxLength: 5 }).map((parts) => `${parts.join('')}.`.trim());
  const property = fc.property(name, (text) => {
    const shown = text.replaceAll('\n', ' ');
    const { profile } = importing({
      proxies: [server(text)],
      'proxy-groups': [{ name: `${text}g`, type: 'select', proxies: [text], [text]: 1 }],
    });
    const [pool] = Object.values(profile.pools);
    expect([profile.upstreams[0].name, pool.label, matchTest(pool.match)({ name: shown })]).toEqual([
      shown,
      `${shown}g`,
      true,
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('values of any shape give a profile that loads, or a plain refusal', () => {
  const word = fc.constantFrom(
    'a',
    'g',
    'DIRECT',
    'PASS',
    'select',
    'fallback',
    'url-test',
    'http',
    'inline',
    'file',
    'MATCH,g',
    'RULE-SET,a,g',
    'https://a.example/',
    '__proto__',
    '',
    true,
    7,
    null,
  );
  const key = fc.constantFrom(
    ...'name type proxies use url filter include-all payload header override path a g'.split(' '),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      word,
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(key, tie('value'), { maxKeys: 6 }),
    ),
  }));
  const tops =
    'proxies proxy-groups proxy-providers rule-providers rules authentication mixed-port sniffer geox-url secret';
  const group = fc.record({ name: word, type: word, proxies: fc.array(word), use: value });
  const clash = fc.tuple(fc.array(group, { maxLength: 4 }), fc.dictionary(fc.constantFrom(...tops.split(' ')), value));
  const property = fc.property(clash, ([groups, settings]) => {
    try {
      importing({ proxies, 'proxy-groups': groups, ...settings });
    } catch (error) {
      expect(error).toBeInstanceOf(ExitpoolError);
      expect(error.message).not.toContain('profile.yaml');
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['DOMAIN,a.test,a', 'direct', 'goes direct, as in Clash'],
  ['SUB-RULE,(NETWORK,tcp),rest', 'reject', 'is refused until'],
  ['MATCH', 'reject', 'is refused until'],
  [{ 'MATCH,a': 1 }, 'reject', 'is refused until'],
])('after a last rule %j, the rest is for %s, and that is said', (rule, target, outcome) => {
  const { profile, said } = importing({ proxies: [server('a')], rules: ['DOMAIN,b.test,a', rule] });
  expect([profile.routing.default, said]).toEqual([target, expect.stringContaining(outcome)]);
});

test('what would go unsaid beside an anchor or in an inline rule provider is listed by line', () => {
  const { notes } = importing(`proxies: [${JSON.stringify(server('a'))}]
ntp:
  server: &time time.example
rule-providers:
  s:
    type: inline
    behavior: classical
    payload:
      - DOMAIN,a.test
      - PROCESS-NAME,curl
rules: ['RULE-SET,s,a', 'MATCH,a']`);
  expect(notes.map(({ line }) => line)).toEqual([2, 10]);
});
