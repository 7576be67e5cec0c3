import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { matchTest } from '../../../src/upstreams/matching.ts';
import { silentLog } from '../../../src/lib/log.ts';
import { loadInventory } from '../../../src/upstreams/inventory.ts';
import { parseLink } from '../../../src/upstreams/protocols/link.ts';
import { FROM_URL, importing, membersOf, provider, server } from './imports.js';

const proxies = [
  server('b'),
  server('a'),
  server('🇯🇵 c', { type: 'ss', cipher: 'aes-128-gcm' }),
  server('old', { type: 'snell' }),
];
const group = (name, type, members, more) => ({ name, type, proxies: members, ...more });
const withGroups = (groups, more, origin) => importing({ proxies, 'proxy-groups': groups, ...more }, origin);
const poolsOf = (...parts) => withGroups(...parts).written.pools;

describe('select', () => {
  test('points at its first choice, and offers the others', () => {
    const groups = [
      group('🚀 节点选择', 'select', ['♻️ 自动选择', 'DIRECT', 'a']),
      group('♻️ 自动选择', 'url-test', ['a', 'b']),
    ];
    expect(poolsOf(groups)).toMatchObject({
      proxy: { label: '🚀 节点选择', select: 'auto', choices: ['auto', 'direct'], match: { upstream: 'a' } },
      auto: { label: '♻️ 自动选择', objective: 'least_ping', exits: '1' },
    });
  });

  test('starts on its first server, or on default-selected', () => {
    const { pools } = withGroups([
      group('g', 'select', ['a', 'REJECT', 'b']),
      group('h', 'select', ['a', 'b'], { 'default-selected': 'b' }),
    ]).profile;
    expect(pools.g).toMatchObject({ select: undefined, prefer: 'listed', choices: ['reject'] });
    expect([pools.g, pools.h].map((pool) => membersOf(pool, ['b', 'a']))).toEqual([
      ['a', 'b'],
      ['b', 'a'],
    ]);
  });

  test.each([
    [['old', 'DIRECT'], 'reject'],
    [['absent', 'home', 'auto'], 'auto'],
    [['g', 'DIRECT'], 'reject'],
  ])('does not go direct in place of the lost first of %j', (members, select) => {
    const groups = [
      group('g', 'select', members),
      group('home', 'select', ['DIRECT']),
      group('auto', 'url-test', ['a']),
    ];
    const { written, said } = withGroups(groups);
    expect(written.pools.g.select).toBe(select);
    expect(said).toContain('since its first choice is left out');
  });
});

test('a fallback keeps its order through servers, groups and DIRECT', () => {
  const { written } = withGroups([
    group('f', 'fallback', ['b', 'a', 'inner', 'REJECT', '🇯🇵 c', 'DIRECT']),
    group('inner', 'fallback', ['a', 'auto']),
    group('auto', 'url-test', ['b']),
  ]);
  expect(written.pools).toMatchObject({
    f: { match: { upstream: ['b', 'a'] }, prefer: 'listed', fallback: ['inner', 'auto', 'f-2'] },
    'f-2': { match: { upstream: ['🇯🇵 c', 'DIRECT'] }, prefer: 'listed' },
  });
  expect(written.upstreams.at(-1)).toEqual({ name: 'DIRECT', link: 'direct' });
});

test('load-balance uses two exits, in turn or by site, and so does the pool that MATCH ends in', () => {
  const { pools } = withGroups(
    [
      group('turns', 'load-balance', ['a', 'b'], { strategy: 'round-robin' }),
      group('hash', 'load-balance', ['a', 'b']),
      group('menu', 'select', ['auto']),
      group('auto', 'url-test', ['a', 'b']),
    ],
    { rules: ['MATCH,menu'] },
  ).profile;
  const two = { exits: { min: 2, max: 2 } };
  expect(pools).toMatchObject({
    turns: { ...two, strategy: 'round_robin', affinity: 'none' },
    hash: { ...two, affinity: 'site' },
    auto: two,
  });
});

test('a url-test of groups takes their servers, and of a select group only its first', () => {
  const { profile, said } = withGroups([
    group('g', 'url-test', ['menu', 'auto']),
    group('menu', 'select', ['a', 'b']),
    group('auto', 'url-test', ['🇯🇵 c']),
  ]);
  expect(membersOf(profile.pools.g, ['a', 'b', '🇯🇵 c'])).toEqual(['a', '🇯🇵 c']);
  expect(said).toContain('not among those groups');
});

test.each([
  [{ 'include-all': true }, ['a', 'b', '🇯🇵 c', 'p/x', 'p/y', 'q/x']],
  [{ 'include-all-proxies': true, 'exclude-type': 'Shadowsocks' }, ['a', 'b']],
  [{ 'include-all-providers': true, filter: 'y`x' }, ['p/y', 'p/x', 'q/x']],
  [{ use: ['q', 'p'] }, ['q/x', 'p/x', 'p/y']],
  [{ proxies: ['b', 'a'], use: ['p'], filter: 'x' }, ['b', 'a', 'p/x']],
  [{ proxies: ['b', 'a'], use: ['p'], 'exclude-filter': 'b|x' }, ['a', 'p/y']],
])('%j has the members %j', (settings, names) => {
  const providers = { q: provider(), p: provider() };
  const { pools } = withGroups([{ name: 'g', type: 'fallback', ...settings }], {
    'proxy-providers': providers,
  }).profile;
  expect(membersOf(pools.g, ['b', 'a', '🇯🇵 c', 'p/x', 'p/y', 'q/x'])).toEqual(names);
});

test.each([
  ['relay', ['a', 'b'], 'its type is not supported'],
  ['url-test', ['old'], 'it has no usable member'],
  ['fallback', ['old', 'DIRECT'], 'it has no usable member'],
  ['fallback', ['dead', 'DIRECT'], 'it has no usable member'],
  ['fallback', [], 'it has no usable member'],
])('a %s group of %j refuses connections', (type, members, reason) => {
  const { written, said } = withGroups([group('g', type, members), group('dead', 'url-test', ['old'])]);
  expect([written.pools.g.select, said]).toEqual([
    'reject',
    expect.stringContaining(`"g" refuses connections: ${reason}`),
  ]);
});

test('every group gets a name of its own that can be typed', () => {
  const names = ['Direct', '🇭🇰 香港节点', '🇭🇰', '📲 电报消息', 'Ünï cödé', '1', '💥', '💫', 'x'.repeat(300), '${HOME}'];
  const { pools } = withGroups(names.map((name) => group(name, 'select', ['DIRECT']))).profile;
  expect(Object.keys(pools).join(' ')).toBe(
    `direct-2 hk hk-2 telegram uni-code select-1 select select-2 ${'x'.repeat(28)} home`,
  );
  expect(pools.home.label).toBe('${HOME}');
});

test("the commonest health URL is the profile's, and another is its pool's", () => {
  const tested = (name, url, more) => group(name, 'url-test', ['a'], { url, ...more });
  const { health, pools } = withGroups([
    tested('odd', 'https://odd.example/', { 'expected-status': 200 }),
    tested('g', 'https://usual.example/204'),
    tested('h', 'https://usual.example/204'),
  ]).profile;
  expect([health.url, pools.g.health, pools.odd.health]).toEqual([
    'https://usual.example/204',
    undefined,
    { url: 'https://odd.example/', status: 200 },
  ]);
});

describe('providers', () => {
  test('keep their URL, interval, headers and filters', () => {
    const header = { 'User-Agent': ['mihomo/1'], 'X-Id': ['a', 'b'] };
    const settings = { interval: 3600, header, filter: 'JP', 'exclude-filter': '试用', 'exclude-type': 'ss|ssr' };
    const { written, notes } = importing({ 'proxy-providers': { 机场: provider(settings) } });
    expect([written.subscriptions, notes]).toEqual([
      [
        {
          name: '机场',
          url: provider().url,
          refresh: '1h',
          headers: { 'user-agent': 'mihomo/1', 'x-id': 'a, b' },
          match: { name: ['(?-i)JP', '!试用'], protocol: '!shadowsocks' },
        },
      ],
      [],
    ]);
  });

  test('of type inline give their servers', () => {
    const inline = { type: 'inline', payload: [server('x'), server('y')], 'exclude-filter': 'y' };
    const { written } = importing({
      'proxy-providers': { inline },
      'proxy-groups': [{ name: 'g', type: 'select', use: ['inline'] }],
    });
    expect(written).toMatchObject({ upstreams: [{ name: 'x' }], pools: { g: { match: { upstream: 'x' } } } });
  });
});

test('a dialer-proxy stays a chain, or its server is left out', () => {
  const behind = (name, front) => server(name, { 'dialer-proxy': front });
  const { written, said } = importing({
    proxies: [server('front'), behind('named', 'front'), behind('grouped', 'g'), behind('orphan', 'absent')],
    'proxy-groups': [group('g', 'url-test', ['front'])],
    'proxy-providers': { p: provider({ override: { 'dialer-proxy': 'front' } }), q: provider({ 'dialer-proxy': 'g' }) },
  });
  expect(written.upstreams.map(({ name, via, link }) => [name, via ?? parseLink(link).via?.name])).toEqual([
    ['front', undefined],
    ['named', 'front'],
    ['grouped', 'front'],
  ]);
  expect(written.subscriptions).toMatchObject([{ name: 'p', via: 'front' }]);
  expect(said).toMatch(/server is left out: .*"absent"[^]*provider "q" is left out: its dialer-proxy/);
});

test("a provider's own profile stays the source of its servers", () => {
  const groups = [
    group('all', 'url-test', ['a', 'b', '🇯🇵 c']),
    group('some', 'select', ['a']),
    { name: 'jp', type: 'url-test', 'include-all': true, filter: '🇯🇵' },
  ];
  const { written, profile } = withGroups(groups, {}, FROM_URL);
  expect(written).toMatchObject({ subscriptions: [{ name: 'provider.example', url: FROM_URL.url }] });
  expect(written.upstreams).toBeUndefined();
  const later = ['provider.example/a', 'provider.example/🇯🇵 new'];
  expect(['all', 'some', 'jp'].map((pool) => membersOf(profile.pools[pool], later))).toEqual([
    later,
    [later[0]],
    [later[1]],
  ]);
});

test("a fallback group's DIRECT is no peer of the servers in a group round it", () => {
  const { pools } = withGroups([
    group('g', 'load-balance', ['f', 'b']),
    group('f', 'fallback', ['a', 'DIRECT']),
  ]).profile;
  expect([pools.g, pools.f].map((pool) => membersOf(pool, ['a', 'b', 'DIRECT']))).toEqual([
    ['a', 'b'],
    ['a', 'DIRECT'],
  ]);
});

test('too many groups with exits are refused, with what to cut', () => {
  const groups = Array.from({ length: 65 }, (_, index) => group(`g${index}`, 'url-test', ['a']));
  expect(() => withGroups(groups)).toThrow(/needs 65 pools with exits, and the limit is 64.*Remove some/);
});

describe("with a provider's servers at hand", () => {
  async function members(listed, settings, override) {
    const folder = await mkdtemp(join(tmpdir(), 'exitpool-import-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    await writeFile(join(folder, 'p.yaml'), stringify({ proxies: listed }));
    const providers = { 'proxy-providers': { p: { type: 'file', path: 'p.yaml', override } } };
    const { profile } = withGroups([{ name: 'g', type: 'url-test', ...settings }], providers, {
      folder,
      destination: folder,
    });
    const sources = { ...profile, upstreams: profile.upstreams.map((each) => ({ ...each, place: '' })) };
    const { upstreams } = await loadInventory(sources, { dir: folder, fetch: 'never', log: silentLog, ownProxies: [] });
    return upstreams.filter(matchTest(profile.pools.g.match)).map(({ name, host }) => `${name} at ${host}`);
  }

  test('a filter sees the prefix and the suffix', async () => {
    const override = { 'additional-prefix': '[A] ', 'additional-suffix': ' x' };
    const found = await members([server('HK 1'), server('JP 1')], { use: ['p'], filter: '^\\[A\\] HK.* x$' }, override);
    expect(found).toEqual(['[A] HK 1 x at a.example']);
  });

  test.each([{ filter: 'JP' }, { 'exclude-filter': 'HK' }])('%j takes a server by its second name', async (filter) => {
    const twice = server('HK 1');
    expect(await members([twice, { ...twice, name: 'JP 1' }], { use: ['p'], ...filter })).toHaveLength(1);
  });

  test("none stands in for the profile's own of that name", async () => {
    expect(await members([server('a', { server: 'other.example' })], { proxies: ['a'] })).toEqual(['a at a.example']);
  });
});
