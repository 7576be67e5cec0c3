/** Rules that come and go on one running cluster. */
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { ask } from '../supervisor/supervision.js';
import { compiled } from './lists/lists.js';
import { slowDownload } from '../lab/index.js';
import { openWorld } from './world.js';

const RULES = '/api/load-balancer/rules';
const MINUTE = 60_000;
const BOUNDARY = Math.ceil(Date.now() / MINUTE + 5) * MINUTE;
/** The time of day in Kathmandu, which is 5:45 ahead of UTC all year. */
const clock = (at) => new Date(at + 345 * MINUTE).toISOString().slice(11, 16);

let world, cluster;
beforeAll(async () => {
  world = await openWorld();
  const rules = [
    { domain: 'before.test', time: `${clock(BOUNDARY - 60 * MINUTE)}-${clock(BOUNDARY)}`, to: 'other' },
    { domain: 'after.test', time: `${clock(BOUNDARY)}-${clock(BOUNDARY - 60 * MINUTE)}`, to: 'other' },
  ];
  const env = {
    NODE_OPTIONS: `--import=${new URL('clock.js', import.meta.url)}`,
    EXITPOOL_LAB_JUMP_TO: String(BOUNDARY - 1000),
  };
  await world.start({ env, routing: { timezone: 'Asia/Kathmandu', rules } });
  ({ cluster } = world);
});
afterAll(() => world.close());

const add = (domain, action, more) =>
  ask(cluster, 'POST', RULES, { name: 'n', condition: { domain }, action, ...more });

test('rules with a time change at its boundary, under a download and with the supervisor stopped', async () => {
  await world.expectRoutes({ other: ['before.test'], default: ['after.test'] });
  const download = await slowDownload(world.lab, cluster.socks);
  await cluster.kill('supervisor', 'SIGSTOP');
  await cluster.kill('gateway', 'SIGUSR2');
  await cluster
    .until(async () => (await world.reach('after.test')) === 'other')
    .finally(() => cluster.kill('supervisor', 'SIGCONT'));
  await cluster.kill('supervisor', 'SIGUSR2');
  expect(await download.finish()).toBe('whole');
  await cluster.until(async () => (await world.predict('after.test')).to === 'other');
  await world.expectRoutes({ default: ['before.test'], other: ['after.test'] });
});

test('a list that only an exit can get is fetched through one', async () => {
  world.publish('/dlc.dat', encodeSites(compiled({ far: 'far.test' })), (peer) => peer.startsWith('127.0.1.'));
  await world.reload({ routing: { rules: [{ domain: ['geosite:far', 'a.test'], to: 'other' }] } });
  await world.expectRoutes({ other: ['far.test', 'a.test'], default: ['near.test'] });
});

test.each([
  [{ condition: {} }, 'needs a condition'],
  [{ condition: { domain: [] } }, 'is empty'],
  [{ condition: { domain: 'geosite:fur' } }, 'Did you mean'],
  [{ condition: { domain: 'geosite:far@ads' } }, 'no entry of'],
  [{ condition: { domain: 'regexp:(' } }, 'regular expression'],
  [{ condition: { domain: 'ext:some.dat:far' } }, 'profile only'],
  [{ condition: { domian: 'a.test' } }, 'domian'],
  [{ condition: { time_range: '9-17' } }, '09:00-17:00'],
  [{ condition: { client_ip_range: '10.0.0.0/33' } }, 'must be an address'],
  [{ condition: { source_device: '" or True or "' } }, 'User-Agent'],
  [{ action: 'othre' }, 'Did you mean'],
  [{ action: 'othre', enabled: false }, 'Did you mean'],
  [{ priority: 'high' }, 'priority'],
])('the API refuses %j and changes nothing', async (fault, cause) => {
  const rule = { name: 'bad', condition: { domain: 'a.test' }, action: 'reject', ...fault };
  const { status, body } = await cluster.api('POST', RULES, rule);
  expect([status, JSON.stringify(body)]).toEqual([400, expect.stringContaining(cause)]);
  expect(await ask(cluster, 'GET', RULES)).toEqual({ rules: [] });
  expect(await world.visit(world.lab.origin.url('/who', 'a.test'))).toBe('other');
});

test("the API's rules go by priority and before the profile's, make a country's pool, and outlast a restart", async () => {
  const late = await add('a.test', 'reject', { priority: 20 });
  const early = await add('x.a.test', 'JP', { priority: 10 });
  const off = await add('b.test', 'reject', { enabled: false });
  const expectAll = async () => {
    await cluster.ready({ exits: 3 });
    await world.expectRoutes({ jp: ['x.a.test'], reject: ['a.test'], default: ['b.test'] });
    expect(await ask(cluster, 'GET', RULES)).toEqual({ rules: [early, late, off] });
  };
  await expectAll();
  await cluster.stop();
  expect((await cluster.cli('route', 'x.a.test')).stdout).toContain(`-> jp\n  rule:    the API's rule ${early.id}`);
  await cluster.start({ exits: 3 });
  await expectAll();
  expect((await cluster.api('DELETE', `${RULES}/none`)).status).toBe(404);
});

test("a listener that other machines can use keeps its clients off this machine's loopback", async () => {
  await world.expectRoutes({ direct: ['127.0.0.1', 'localhost'] });
  const listen = { http: `0.0.0.0:${cluster.ports.http}` };
  const login = { user: 'ann', password: randomUUID() };
  const users = [{ name: login.user, password: login.password }];
  await world.reload({ listen, users, routing: { rules: [{ domain: 'localhost', to: 'direct' }] } });
  const hosts = ['127.0.0.1', '0.0.0.0', '[::ffff:127.0.0.1]', 'localhost'];
  for (const proxy of [cluster.socks, cluster.http]) {
    const visit = (host) => world.visit(world.lab.origin.url('/status/299', host), { ...proxy, ...login });
    expect(await Promise.all(hosts.map(visit))).toEqual(hosts.map(() => 'reject'));
    expect(await visit('b.test')).toBe('default');
  }
  expect(world.lab.origin.hits('/status/299')).toBe(2);
});
