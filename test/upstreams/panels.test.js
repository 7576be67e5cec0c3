/** What the inventory makes of the things that providers' panels do. */
import { X509Certificate } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, it } from 'vitest';
import { unreadOf } from '../../src/admin/api/responses/subscriptions.ts';
import { matchTest } from '../../src/upstreams/matching.ts';
import { loadProfile } from '../../src/config/profile/load.ts';
import { silentLog } from '../../src/lib/log.ts';
import { Secret } from '../../src/lib/secret.ts';
import { atOnce } from '../../src/lib/slices.ts';
import { writeVersioned } from '../../src/lib/versioned-file.ts';
import { identityOf } from '../../src/upstreams/identity.ts';
import { loadInventory } from '../../src/upstreams/inventory.ts';
import { parseLink } from '../../src/upstreams/protocols/link.ts';
import { readArgument } from '../../src/upstreams/subscriptions/arguments.ts';
import { cacheFile } from '../../src/upstreams/subscriptions/cache.ts';
import { nextLineage } from '../../src/upstreams/subscriptions/lineage.ts';
import { issueCertificate } from '../lab/certificates.js';
import { selfSigned, webServer } from '../lib/web-server.js';

const UUID = '11111111-2222-4333-8444-555555555555';
const TOKEN = 'hunter2hunter2ab';
const PLACEHOLDER = 'vless://00000000-0000-0000-0000-000000000000@0.0.0.0:1#Ask%20support';
const reality = (name, { at = 'a.test', sni = 's.test', sid = '01', spx = 'x' } = {}) =>
  `vless://${UUID}@${at}:443?security=reality&pbk=${'A'.repeat(43)}&sni=${sni}&sid=${sid}&spx=/${spx}#${name}`;
const cdn = (name, host, at = 'cdn.test') => `trojan://p@${at}:443?type=ws&host=${host}&sni=${host}#${name}`;

let dir;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), 'exitpool-'));
  return () => rm(dir, { recursive: true });
});

const load = (sources, fetch = 'all') => loadInventory(sources, { dir, fetch, ownProxies: [], log: silentLog });
const idsOf = ({ upstreams }) => upstreams.map(({ id }) => id);

async function panel() {
  let answer;
  const { url } = await webServer((_request, response) =>
    response.writeHead(answer.status ?? 200, answer.headers).end(answer.text),
  );
  const source = { name: 'panel', url: new Secret(`${url}/sub/${TOKEN}`) };
  const sources = { upstreams: [], subscriptions: [source] };
  const answers = (next) => ((answer = next), load(sources));
  return { source, sources, answers, lists: (...links) => answers({ text: links.join('\n') }) };
}

async function profileWith(subscription) {
  await writeFile(join(dir, 'profile.yaml'), `subscriptions:\n  - { ${subscription} }\n`);
  return (await loadProfile(join(dir, 'profile.yaml'))).profile;
}

describe('an entry of the next list', () => {
  const agent = (name) =>
    JSON.stringify([
      {
        type: 'trojan',
        name: 'A',
        server: 'a.test',
        port: 1,
        password: 'p',
        network: 'ws',
        'ws-opts': { headers: { 'User-Agent': name } },
      },
    ]);
  const obfs = (host) => `ss://aes-128-gcm:p@a.test:1?plugin=obfs-local%3Bobfs%3Dhttp%3Bobfs-host%3D${host}#A`;

  it.each([
    ['sni, sid and spx', reality('A'), reality('A', { sni: 't.test', sid: '02', spx: 'y' })],
    ['sid and name', reality('A'), reality('B', { sid: '02' })],
    ['sid, and no name', reality(''), reality('', { sid: '02' })],
    ['host and name', cdn('A', 'x.test'), cdn('B', 'y.test')],
    ['address and host', cdn('A', 'x.test'), cdn('A', 'y.test', 'other.test')],
    ['address and data left', reality('A 12.5 GB 30D'), reality('A 900MB 29D', { at: 'b.test' })],
    ['fingerprint', reality('A'), reality('A').replace('#', '&fp=firefox#')],
    ['User-Agent', agent('one'), agent('two')],
    ["plugin's host", obfs('x.test'), obfs('y.test')],
  ])('is the same upstream with another %s', async (_what, first, second) => {
    const { lists, sources } = await panel();
    const [before] = (await lists(first)).upstreams;
    for (const { upstreams } of [await lists(second), await lists(second), await load(sources, 'never')]) {
      expect(upstreams).toMatchObject([{ id: before.id }]);
      expect(identityOf(upstreams[0].dial.reveal())).not.toBe(before.id);
    }
  });

  it.each([
    ['address and name', [reality('A')], [reality('B', { at: 'b.test' })]],
    ['address, and no name', [reality('')], [reality('', { at: 'b.test' })]],
    ['port', [reality('A')], [reality('A').replace(':443', ':444')]],
    ['login', [reality('A')], [reality('A').replace('1111', '9999')]],
    ['host and country', [cdn('Tokyo', 'x.test')], [cdn('Berlin', 'y.test')]],
    [
      'host and name, behind a shared address',
      [cdn('A', 'x.test'), cdn('B', 'y.test')],
      [cdn('C', 'z.test'), cdn('A', 'x.test')],
    ],
    [
      'address, where all have one name',
      [reality('A'), reality('A', { at: 'b.test' })],
      [reality('A', { at: 'c.test' }), reality('A')],
    ],
    ['address, as a plain proxy', ['socks://a.test:1#A'], ['socks://b.test:1#A']],
  ])('is a new upstream with another %s', async (_what, first, second) => {
    const { lists } = await panel();
    expect(idsOf(await lists(...first))).not.toContain(idsOf(await lists(...second))[0]);
  });

  it('keeps the id that an earlier version stored, also after a failure and an absence', async () => {
    const { lists, source } = await panel();
    await writeVersioned(cacheFile(dir, source), { text: reality('A'), fetchedAt: 1 });
    await lists(reality('A', { sid: '02' }));
    await lists(PLACEHOLDER);
    await lists(cdn('B', 'x.test'));
    expect(idsOf(await lists(reality('A', { sid: '03' })))).toEqual([identityOf(parseLink(reality('A')))]);
  });

  it('stays apart from one that has its old settings, in its list or in the profile', async () => {
    const { lists, sources } = await panel();
    const [id] = idsOf(await lists(cdn('A', 'x.test')));
    await lists(cdn('A', 'y.test'));
    const both = idsOf(await lists(cdn('B', 'x.test'), cdn('A', 'y.test')));
    expect(both).toEqual([expect.not.stringMatching(id), id]);
    sources.upstreams.push({ link: new Secret(cdn('mine', 'x.test')), place: 'p:1' });
    expect(new Set(idsOf(await lists(cdn('A', 'y.test')))).size).toBe(2);
  });

  it('is told by a figure in its name, where nothing else is left', async () => {
    const { lists } = await panel();
    const listAt = (...hosts) => lists(...hosts.map((at, index) => reality(`HK ${index + 1}M`, { at })));
    const before = idsOf(await listAt('a.test', 'b.test'));
    expect(idsOf(await listAt('c.test', 'd.test'))).toEqual(before);
  });

  it('follows its server when the provider renumbers them', async () => {
    const { lists } = await panel();
    const [, second] = idsOf(await lists(reality('HK 1'), reality('HK 2', { at: 'b.test' })));
    expect(idsOf(await lists(reality('HK 1', { at: 'b.test', sid: '02' })))).toEqual([second]);
  });

  it('keeps its id through any run of draws, among servers that differ only in what is drawn', () => {
    const draw = fc.record({
      sids: fc.shuffledSubarray(['01', '02', '03'], { minLength: 2 }),
      at: fc.array(fc.constantFrom('1.test', '2.test'), { minLength: 2, maxLength: 2 }),
      salt: fc.nat(3),
      order: fc.shuffledSubarray([0, 1, 2, 3], { minLength: 4 }),
    });
    const listOf = ({ sids, at, salt, order }) => {
      const links = [
        reality('A', { sid: sids[0] }),
        reality('B', { sid: sids[1] }),
        cdn('C', `${salt}.c.test`, at[0]),
        cdn('D', `${salt}.d.test`, at[1]),
      ];
      return order.map((index) => parseLink(links[index]));
    };
    const named = (list, ids = {}) =>
      Object.fromEntries(list.map((each) => [each.name, ids[identityOf(each)] ?? identityOf(each)]));
    const property = fc.property(fc.array(draw.map(listOf), { minLength: 2 }), (lists) => {
      let lineage;
      for (const [index, list] of lists.slice(1).entries()) {
        lineage = atOnce(nextLineage(lists[index], list, lineage));
        expect(named(list, lineage.ids)).toEqual(named(lists[0]));
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });
});

describe('a refusal', () => {
  const says = (name) => ({ [`x-hwid-${name}`]: 'true' });

  it.each([
    [{ text: PLACEHOLDER }, /only a message: "Ask support".*may have a device limit.*x-hwid: ID/],
    [{ text: PLACEHOLDER, headers: says('not-supported') }, /"Ask support".*plan has a device limit.*x-hwid: ID/],
    [{ text: `${PLACEHOLDER} about /sub/${TOKEN}` }, /"Ask support about \/sub\/…"/],
    [{ text: `${PLACEHOLDER} about /sub/${TOKEN}\nprose`, headers: says('not-supported') }, /\/sub\/…".*x-hwid: ID/],
    [{ text: '', headers: says('max-devices-reached') }, /device limit is reached: remove a device/],
    [{ status: 404, headers: says('not-supported') }, /status 404.*x-hwid: ID/],
    [{ status: 404, headers: says('max-devices-reached') }, /status 404.*limit is reached/],
    [{ status: 404, headers: says('active') }, /status 404$/],
  ])('leaves the last good copy, and says what to do: %j', async (answer, error) => {
    const { lists, answers, sources } = await panel();
    await lists(reality('A'));
    for (const inventory of [await answers(answer), await load(sources, 'never')])
      expect(inventory).toMatchObject({
        upstreams: [{ name: 'A' }],
        subscriptions: [{ error: expect.stringMatching(error) }],
      });
  });

  it('still tells when the plan ended', async () => {
    const { answers } = await panel();
    const { subscriptions } = await answers({
      text: PLACEHOLDER,
      headers: { 'subscription-userinfo': 'expire=1600000000' },
    });
    expect(subscriptions).toMatchObject([{ upstreams: 0, expiresAt: 16e11 }]);
  });

  it('that an earlier version kept as its copy is no copy', async () => {
    const { source, sources } = await panel();
    await writeVersioned(cacheFile(dir, source), { text: PLACEHOLDER, fetchedAt: Date.now() });
    const { upstreams, subscriptions } = await load(sources, 'never');
    expect([upstreams, subscriptions[0].error]).toEqual([[], expect.stringContaining('Ask support')]);
    expect(subscriptions[0].dueAt).toBeLessThanOrEqual(Date.now());
  });

  it('ends when the advice is followed, for `parse` and `test` too', async () => {
    const { url } = await webServer(({ headers }, response) =>
      /^[a-z\d=-]{10,64}$/i.test(headers['x-hwid'] ?? '')
        ? response.end(reality('A'))
        : response.writeHead(404, says('not-supported')).end(),
    );
    const withId = (id) => profileWith(`url: '${url}/sub', headers: { x-hwid: ${id} }`);
    expect((await load(await withId('short'))).subscriptions[0].error).toMatch(/not accepted: it must be 10 to 64/);
    const profile = await withId('0123456789');
    expect((await load(profile)).upstreams).toHaveLength(1);
    expect((await readArgument(`${url}/sub`, { ownProxies: [], ...profile })).upstreams).toHaveLength(1);
  });
});

it("trusts a self-signed host by the profile's certificate, however it was saved", async () => {
  const tls = await selfSigned();
  const { url } = await webServer((_request, response) => response.end(reality('A')), tls);
  const errorWith = async (more) =>
    (await load(await profileWith(`url: '${url}/sub', ${more}`))).subscriptions[0].error;
  expect(await errorWith('')).toMatch(/not trusted.*`certificate` in the profile/);
  expect(await errorWith('certificate: panel.pem')).toMatch(/panel\.pem: there is no such file/);
  for (const [content, error] of [
    [tls.key, expect.stringContaining('holds no certificate')],
    [(await selfSigned()).cert, expect.stringContaining('does not match')],
    [`\ufeffdepth=0\n${tls.cert}\nDONE`.replaceAll('\n', '\r\n  ')],
    [Buffer.from(`\ufeff${tls.cert}`, 'utf16le')],
    [new X509Certificate(tls.cert).raw],
  ]) {
    await writeFile(join(dir, 'panel.pem'), content);
    expect(await errorWith('certificate: panel.pem')).toEqual(error);
  }
});

it("trusts a host by its own certificate, without the private authority's", async () => {
  const tls = await issueCertificate(['panel.test']);
  const { url } = await webServer((_request, response) => response.end(reality('A')), tls);
  await writeFile(join(dir, 'panel.pem'), tls.cert);
  expect((await load(await profileWith(`url: '${url}/sub', certificate: panel.pem`))).upstreams).toHaveLength(1);
});

it('counts every line that could not be read, though it shows only the first', async () => {
  const { problems } = await (await panel()).lists(reality('A'), ...Array(300).fill('trojan://nothing'));
  expect(unreadOf({ setup: { unread: problems } }).total).toBe(300);
});

describe('a server with several names', () => {
  const isKept = (upstream, exclude) => matchTest({ anyOf: [{ exclude: [exclude] }] })(upstream);

  it.each([
    ['官网 https://air.example 防失联', '🇭🇰 香港 01'],
    ['Have a nice day', '🇭🇰 香港 01'],
    ['请续费，香港节点维护', '🇭🇰 香港 01'],
    ['Join t.me/air', 'node 1'],
  ])('is not named by the notice %s', async (notice, name) => {
    const { upstreams } = await (await panel()).lists(reality(notice), reality(name));
    expect(upstreams).toMatchObject([{ name }]);
  });

  it("is excluded by its country's code, though its name has only the flag", async () => {
    const lines = [
      reality('官网 https://air.example 防失联'),
      reality('🇭🇰 香港 01'),
      reality('🇬🇧 London', { at: 'b.test' }),
    ];
    const { upstreams } = await (await panel()).lists(...lines);
    const keptBy = (pattern) => upstreams.filter((each) => isKept(each, pattern)).map(({ country }) => country);
    expect(['HK', '(tw|hk)', 'UK', 'GB|流量', 'HK2'].map(keptBy)).toEqual([
      ['gb'],
      ['gb'],
      ['hk'],
      ['hk', 'gb'],
      ['hk', 'gb'],
    ]);
  });

  it('is excluded by any of them', async () => {
    const { lists, sources } = await panel();
    sources.upstreams.push({ link: new Secret(reality('first')), name: 'mine', place: 'p:1' });
    const [upstream] = (await lists(reality('Auto'), reality('HK 01'))).upstreams;
    expect(upstream.name).toBe('mine');
    expect(['mine', 'first', 'Auto', 'HK', 'JP'].filter((pattern) => isKept(upstream, pattern))).toEqual(['JP']);
  });
});
