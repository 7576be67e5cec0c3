/** Every condition and target, with real traffic. */
import { execa } from 'execa';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { ask } from '../supervisor/supervision.js';
import { compiled } from './lists/lists.js';
import { request, udpExchange } from '../lab/index.js';
import { lookupsOf, resolverEnv } from '../lab/resolver.js';
import { openWorld, targetOf } from './world.js';

/** One list, JP, with 127.8.0.0/16. */
const GEOIP = Buffer.from('0a0e0a024a5012080a047f0800001010', 'hex');
const BACKTRACKS = `${'a'.repeat(60)}b.test`;

let world, origin, cluster;
beforeAll(async () => {
  world = await openWorld();
  ({ origin } = world.lab);
  const lists = join(world.lab.folder, 'lists');
  await mkdir(lists);
  await writeFile(join(lists, 'mine'), 'listed.test\nads.listed.test @ads\n');
  await writeFile(join(world.lab.folder, 'more.dat'), encodeSites(compiled({ extra: 'external.test' })));
  world.publish('/geoip.dat', GEOIP);
  const domain = ['bare.test', 'full:only.test', 'keyword:word', 'regexp:^r\\d+\\.test$', 'regexp:^(a+)+$'];
  const rules = [
    { domain: 'geosite:mine@ads', to: 'reject' },
    { domain: [...domain, '*.glob.test', 'g?.test', 'bücher.test', 'geosite:mine'], to: 'other' },
    { domain: 'ext:../more.dat:extra', to: 'other' },
    { ip: ['127.7.0.0/16', '127.6.0.5-127.6.0.9', 'geoip:jp'], to: 'other' },
    { domain: 'port.test', port: `1-9,${origin.ports.https}`, to: 'other' },
    { domain: 'network.test', network: 'udp', to: 'other' },
    { client: '127.0.0.8/30', to: 'other' },
    { device: 'iPhone', to: 'other' },
  ];
  const names = { 'near.test': ['127.0.0.1'], 'early.test': ['127.0.0.1'], 'late.test': ['127.0.0.1'] };
  await world.start({ env: resolverEnv(names), routing: { lists, rules } });
  ({ cluster } = world);
});
afterAll(() => world.close());

const udp = async (host) => targetOf(String(await udpExchange(cluster.socks, { ...origin.udp, host }, 'who')));

test.each(['socks', 'http', 'plain'])('domains and addresses in every form, by %s', (via) =>
  world.expectRoutes(
    {
      other: [
        ...['bare.test', 'a.b.bare.test', 'only.test', 'swords.test', 'r12.test', 'a.b.glob.test', 'g1.test'],
        ...['xn--bcher-kva.test', 'www.listed.test', 'external.test', '127.7.1.1', '127.6.0.9', '127.8.3.4'],
        ...['WWW.Bare.Test', 'bare.test.', 'ONLY.test.', 'sWORDs.test', 'R12.test.', 'A.Glob.test.', 'Listed.test.'],
      ],
      default: ['xbare.test', 'XBare.test.', 'a.only.test', 'rx.test', 'glob.test', 'g12.test', BACKTRACKS],
      reject: ['ads.listed.test', 'x.ADS.listed.test.'],
      direct: ['127.0.0.1', 'localhost', 'LocalHost.'],
    },
    via,
  ),
);

test('port', async () => {
  expect(await world.visit(origin.tlsUrl('/who', 'port.test'))).toBe('other');
  expect((await world.predict(`port.test:${origin.ports.https}`)).to).toBe('other');
  await world.expectRoutes({ default: ['port.test'] });
});

test('network', async () => {
  expect([await udp('network.test'), await udp('x.test'), await udp('127.0.0.1')]).toEqual([
    'other',
    'default',
    'direct',
  ]);
  expect((await world.predict('network.test', { network: 'udp' })).to).toBe('other');
  await world.expectRoutes({ default: ['network.test'] });
});

test.each([
  ['127.0.0.9', 'other'],
  ['127.0.0.12', 'default'],
])('client %s', async (client, to) => {
  const proxy = ['--noproxy', '', '-x', `socks5h://127.0.0.1:${cluster.ports.socks}`];
  const { stdout } = await execa('curl', ['-qfsS', '--interface', client, ...proxy, origin.url()]);
  expect([targetOf(JSON.parse(stdout).carrier), (await world.predict('x.test', { client })).to]).toEqual([to, to]);
});

test('device, which only a plain request to the HTTP port shows', async () => {
  const as = (agent, proxy, url = origin.url()) => world.visit(url, proxy, { headers: { 'user-agent': agent } });
  const phone = 'Mozilla/5.0 (iPhone; CPU iPhone OS 17_0)';
  expect([await as(phone, cluster.http), await as('curl/8', cluster.http)]).toEqual(['other', 'default']);
  expect([await as(phone, cluster.socks), await as(phone, cluster.http, origin.tlsUrl())]).toEqual([
    'default',
    'default',
  ]);
  expect((await world.predict('x.test', { user_agent: phone })).to).toBe('other');
});

test('a reload takes up an edited list', async () => {
  await writeFile(join(world.lab.folder, 'lists/mine'), 'edited.test\nads.listed.test @ads\n');
  await ask(cluster, 'POST', '/api/reload');
  await world.expectRoutes({ other: ['edited.test'], default: ['www.listed.test'] });
});

test('a proxied name is looked up here only with routing.resolve', async () => {
  const rules = [{ ip: '127.0.0.0/8', to: 'other' }];
  await world.reload({ routing: { rules, private: 'default' } });
  await world.expectRoutes({ default: ['near.test'] });
  expect(await lookupsOf(cluster)).not.toContain('near.test');
  await world.reload({ routing: { rules, private: 'default', resolve: true } });
  await world.expectRoutes({ other: ['near.test'] });
  expect(await lookupsOf(cluster)).toContain('near.test');
});

test('a rule with resolve looks up only the names that get as far as it', async () => {
  const rules = [
    { ip: '127.0.0.0/8', to: 'reject' },
    { domain: 'early.test', to: 'default' },
    { ip: '127.0.0.0/8', resolve: true, to: 'other' },
  ];
  await world.reload({ routing: { rules } });
  await world.expectRoutes({ default: ['early.test', 'unknown.test'], other: ['late.test'], reject: ['127.5.5.5'] });
  expect(await lookupsOf(cluster)).toContain('late.test');
  expect(await lookupsOf(cluster)).not.toContain('early.test');
});

test('a set that only an exit can fetch is refreshed by itself, and named with its entry', async () => {
  const isExit = (address) => address.startsWith('127.0.1.');
  world.publish('/set.yaml', "payload:\n  - '+.ads.test'\n  - '*.one.test'\n  - IP-CIDR,127.9.0.0/16\n", isExit);
  const ruleSets = { ads: { url: origin.url('/set.yaml', '127.0.0.1'), refresh: '1s' } };
  const rules = [
    { set: 'ads', not: { any: [{ domain: 'ok.ads.test' }, { network: 'udp' }] }, to: 'reject' },
    { set: 'ads', to: 'other' },
  ];
  await world.reload({ routing: { ruleSets, rules } });
  await world.expectRoutes({
    reject: ['ads.test', 'a.one.test', '127.9.1.1'],
    other: ['ok.ads.test'],
    default: ['one.test', 'a.b.one.test', 'new.test'],
  });
  expect(await world.predict('x.ads.test')).toMatchObject({ item: 'set:ads', entry: 'domain:ads.test' });
  const refusal = await request(cluster.http, origin.url('/who', 'x.ads.test'));
  expect(String(refusal.body)).toContain('routing.rules[0] (domain:ads.test, in set:ads)');
  world.publish('/set.yaml', 'new.test\n', isExit);
  await cluster.until(async () => (await world.reach('new.test')) === 'reject');
  await world.expectRoutes({ default: ['ads.test'] });
});

test('user, with both ports asking for the password', async () => {
  const users = ['ann', 'bob'].map((name) => ({ name, password: `${name}'s: "pass"` }));
  await world.reload({ users, routing: { rules: [{ user: 'ann', to: 'other' }] } });
  const [ann, bob] = users.map(({ name, password }) => ({ user: name, password }));
  for (const [proxy, url] of [
    [cluster.socks, origin.url()],
    [cluster.http, origin.url()],
    [cluster.http, origin.tlsUrl()],
  ]) {
    const logins = [ann, bob, { ...ann, password: bob.password }, {}];
    const outcomes = await Promise.all(logins.map((login) => world.visit(url, { ...proxy, ...login })));
    expect(outcomes).toEqual(['other', 'default', 'reject', 'reject']);
  }
  expect((await world.predict('x.test', { user: 'ann' })).to).toBe('other');
});
