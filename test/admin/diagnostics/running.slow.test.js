import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { serve, startCluster, startLab } from '../../lab/index.js';
import { carrierOf } from '../../lab/origin.js';
import { ANYTLS_LINK, at, bareMachine, diagnose, healthPage, withWrongSecret } from './faulty-lab.js';

let lab, cluster, page, profile;
const provider = {};
const containing = (text) => expect.stringContaining(text);
const doctor = (...args) => diagnose(lab, cluster, ...args);
const exitOf = async (name) => (await cluster.nodes()).find((node) => node.name === name);

/** Changes an object until the test's end. */
function stage(target, changes) {
  const before = { ...target };
  Object.assign(target, changes);
  onTestFinished(() => void Object.assign(target, before));
}

/** Without a reload, so that only the doctor reads it. */
async function editProfile(changes) {
  await cluster.writeProfile({ ...profile, ...changes });
  onTestFinished(() => cluster.writeProfile(profile));
}

beforeAll(async () => {
  lab = await startLab({ upstreams: ['vmess', 'trojan', 'shadowsocks'], faults: true });
  page = healthPage(lab);
  Object.assign(provider, { links: lab.links(), account: 'upload=1; download=1; total=1000' });
  lab.origin.routes.set('/sub', (_, response) =>
    response.writeHead(200, { 'subscription-userinfo': provider.account }).end(provider.links.join('\n')),
  );
  const subscriptions = [{ name: 'acme', url: at(lab, '/sub?token=hunter2') }];
  const { programs, env } = await bareMachine(lab);
  profile = { ...programs, health: page.health, upstreams: undefined, subscriptions };
  cluster = await startCluster(lab, { profile, env, exits: 3 });
});
afterAll(() => lab.close());

test('a healthy cluster has no cause, even for a page that is not found', async () => {
  const { cause, checks } = await doctor(at(lab, '/status/404'));
  expect(cause).toBeNull();
  expect(checks.filter(({ name, result }) => name.startsWith('exit ') && result === 'ok')).toHaveLength(3);
});

test('a port or a core that the next start would lack', async () => {
  await editProfile({ listen: { socks: lab.own(await serve(createServer())).port } });
  expect(await doctor()).toMatchObject({ code: 'busy_port', failed: ['ports'] });
  await editProfile({ binaries: { xray: join(lab.folder, 'absent') } });
  expect(await doctor()).toMatchObject({ code: 'missing_core', failed: ['binaries'] });
});

test.each([
  ['403', (response) => response.writeHead(403).end()],
  ['a reset', (response) => response.socket.resetAndDestroy()],
  ['silence', () => {}],
])('a site that meets one exit with %s', async (_, refuse) => {
  lab.origin.routes.set('/picky', ({ socket }, response) =>
    carrierOf(socket.remoteAddress) === 2 ? refuse(response) : response.end(),
  );
  const { id } = await exitOf('up-2');
  const url = at(lab, '/picky');
  const [found, { body }] = await Promise.all([doctor(url), cluster.api('POST', '/api/doctor/site', { url })]);
  expect(found).toMatchObject({
    code: 'site_blocked',
    failed: [`site via ${id} (up-2)`],
    fix: containing(`drain ${id}`),
  });
  expect(body.results.filter(({ ok }) => !ok)).toMatchObject([{ id, name: 'up-2', pool: 'default' }]);
  expect(body.verdict).toContain(`blocked on ${id} (up-2)`);
});

test('a site that is down for all', async () => {
  expect((await doctor(at(lab, '/status/503'))).code).toBe('site_down');
  expect((await cluster.api('POST', '/api/doctor/site', { url: 'file:///' })).status).toBe(400);
});

test('a clock that is five minutes ahead', async () => {
  const date = () => new Date(Date.now() - 300_000).toUTCString();
  stage(page, { answer: (response) => response.writeHead(204, { date: date() }).end() });
  expect(await doctor()).toMatchObject({ code: 'clock_skew', message: containing('5 min ahead'), failed: ['clock'] });
});

test('a new link whose core may not be installed', async () => {
  const reloadWith = async (links) => {
    provider.links = links;
    await cluster.api('POST', '/api/reload');
  };
  onTestFinished(() => reloadWith(lab.links()));
  await reloadWith([...lab.links(), ANYTLS_LINK]);
  expect(await doctor()).toMatchObject({ code: 'missing_core', message: containing('sing-box'), failed: ['binaries'] });
});

test('a dead uplink, and an expired plan that looks like one', async () => {
  for (const { fault } of lab.upstreams) fault.drop();
  onTestFinished(() => lab.upstreams.forEach(({ fault }) => fault.heal()));
  expect((await doctor()).code).toBe('dead_uplink');
  stage(provider, { account: 'expire=1600000000' });
  expect(await doctor()).toMatchObject({ code: 'subscription_expired', message: containing('acme') });
});

test('wrong credentials, for one upstream and for all', async () => {
  for (const wrong of [lab.upstreams.slice(0, 1), lab.upstreams]) {
    const upstreams = lab.upstreams.map((each) => (wrong.includes(each) ? withWrongSecret(each) : each.link));
    await cluster.stop();
    await cluster.writeProfile({ ...profile, subscriptions: undefined, upstreams });
    await cluster.start({ exits: lab.upstreams.length - wrong.length });
    const found = await doctor();
    expect(found.code).toBe('wrong_credentials');
    expect(lab.upstreams.filter(({ name }) => found.message.includes(name))).toEqual(wrong);
  }
});

test("a dead supervisor's own processes are not taken for a stranger on its ports", async () => {
  await cluster.kill('supervisor');
  await cluster.until(cluster.hasEnded);
  await cluster.writeProfile(profile);
  expect(await doctor()).toMatchObject({ code: 'supervisor_down', failed: ['cluster'] });
});
