/** Today's code takes over a cluster that the last release has set up, whichever runtime runs it. */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import {
  carrier,
  freePort,
  prepareCluster,
  readToEnd,
  request,
  slowDownload,
  startLab,
  startPhone,
  tunnel,
} from '../lab/index.js';
import { ask } from '../supervisor/supervision.js';
import { builtRelease, install, whyNoRelease } from './upgrade-release.js';

const OBSOLETE = /^(entry|entries|relay|ports$)/;
const RULES = '/api/load-balancer/rules';
const absence = await whyNoRelease();

/** Each of `ways` gets a cluster that runs the release, and must start today's code. `close` ends what that started. */
export function upgradeSuite({ runtime, ways, close }) {
  let lab, release;
  beforeAll(async () => {
    if (!absence) [lab, release] = await Promise.all([startLab({ upstreams: 3 }), builtRelease()]);
  }, 300_000);
  afterAll(() => lab?.close());

  test.for(Object.keys(ways))('%s', { timeout: 240_000 }, async (way, { skip }) => {
    skip(absence !== undefined, absence);
    const world = await startRelease(lab, release, runtime);
    const { cluster } = world;
    const download = await useRelease(world);
    const before = await remembered(cluster);
    expect(before).toMatchObject({ bans: [{ name: 'up-1' }], rules: [{ name: 'no ads' }] });
    expect(before.ann.used_bytes).toBeGreaterThan(1e6);
    const phone = await startPhone(lab, before.links.link);
    onTestFinished(phone.close);
    // The release numbers its entries by how often it has replaced one, which varies.
    await cluster.until(async () => (await namesOfEntries(cluster)).length >= 2);
    expect(Object.keys(await cluster.processes())).toContain('relay');

    await ways[way](cluster);
    await cluster.until(async () => (await namesIn(cluster)).includes('gateway'), { timeoutMs: 60_000 });
    await cluster.ready({ exits: 2 });
    await expect.poll(async () => (await namesIn(cluster)).filter(isObsolete), { timeout: 30_000 }).toEqual([]);
    await download.finish();
    expect((await readdir(cluster.stateDir)).filter(isObsolete)).toEqual([]);
    expect(await remembered(cluster)).toMatchObject(before);
    await expectService({ ...world, phone }, before);
    await close(cluster);
  });
}

const isObsolete = (name) => OBSOLETE.test(name);
const namesIn = async (cluster) => Object.keys(await (cluster.containers ?? cluster.processes)());
const as = (cluster, user, via = 'socks') => ({ ...cluster[via], user, password: `${user}'s password` });

async function startRelease(lab, release, runtime) {
  const profile = {
    listen: { share: await freePort(), subscriptions: await freePort() },
    admin: { password: undefined },
    share: { host: '127.0.0.1' },
    pools: { default: { exits: 2, objective: 'alive' } },
    retry: false,
    routing: { sniff: true, private: 'default' },
    levels: { brief: { idle: '1s' } },
  };
  const cluster = await prepareCluster(lab, { runtime, profile });
  onTestFinished(cluster.close);
  cluster.code = join(lab.folder, 'code');
  await install(release, cluster.code);
  await cluster.launch();
  cluster.login = await cluster.until(async () => JSON.parse(await readFile(join(cluster.dir, 'admin.json'), 'utf8')));
  await cluster.ready({ exits: 2 });
  return { lab, cluster, tv: { type: 'http', host: '127.0.0.1', port: await freePort() } };
}

/** Gives a download that keeps an outgoing entry running beside the current one. */
async function useRelease({ lab, cluster, tv }) {
  const add = (name, fields) =>
    ask(cluster, 'POST', '/api/users', { name, password: as(cluster, name).password, ...fields });
  const added = await cluster.cli('users', 'add', 'ann', '--password', as(cluster, 'ann').password, '--quota', '5GB');
  expect(added.exitCode, added.stderr).toBe(0);
  await Promise.all([
    add('eve', { level: 'brief' }),
    add('dan', { quota: '1MB' }),
    add('bob'),
    ask(cluster, 'POST', '/api/users', { name: 'tv', port: tv.port, allow: ['127.0.0.1'] }),
  ]);
  await ask(cluster, 'POST', '/api/nodes/ban/up-1');
  await cluster.until(async () => (await servingIn(cluster)).join() === 'up-2,up-3');
  await request(as(cluster, 'ann'), lab.origin.url('/bytes/1000000'));
  await cluster.until(async () => !(await carrier(as(cluster, 'dan'), lab.origin.url('/bytes/600000'))));
  await cluster.until(async () => (await namesOfEntries(cluster)).length === 1);
  const download = await slowDownload(lab, as(cluster, 'bob'));
  await ask(cluster, 'POST', RULES, { name: 'no ads', condition: { domain: 'ads.test' }, action: 'reject' });
  return download;
}

const namesOfEntries = async (cluster) =>
  Object.keys(await cluster.processes()).filter((name) => name.startsWith('entry'));
const servingIn = async (cluster) =>
  (await cluster.nodes()).flatMap(({ name, status }) => (status === 'running' ? name : [])).sort();

/** Asked with the admin password that the release made. */
async function remembered(cluster) {
  const users = await ask(cluster, 'GET', '/api/users');
  const { used_bytes, up_bytes, down_bytes } = users.find(({ name }) => name === 'ann');
  const { link, subscription_url } = await ask(cluster, 'GET', '/api/users/ann/link');
  return {
    users: users.map(({ name, status, quota_bytes, level }) => ({ name, status, quota_bytes, level })),
    ann: { used_bytes, up_bytes, down_bytes },
    links: { link, subscription_url },
    rules: (await ask(cluster, 'GET', RULES)).rules,
    bans: (await ask(cluster, 'GET', '/api/status')).bans.map(({ name, until }) => ({ name, until })),
  };
}

async function expectService({ lab, cluster, tv, phone }, before) {
  const ann = as(cluster, 'ann');
  const reach = (proxy, name) => carrier(proxy, lab.origin.url('/who', name));
  for (const proxy of [ann, as(cluster, 'ann', 'http'), tv, phone])
    expect([2, 3]).toContain(await cluster.until(() => reach(proxy)));
  const refused = [reach(cluster.socks), reach(as(cluster, 'dan')), reach(ann, 'ads.test')];
  expect(await Promise.all(refused)).toEqual([undefined, undefined, undefined]);
  expect(atob((await request(undefined, before.links.subscription_url)).text)).toBe(`${before.links.link}\n`);

  // Nothing listens at this address, so only the sniffed name leads to the origin.
  const sniffed = await carrier(ann, lab.origin.url('/who', '127.0.0.9'), { headers: { host: 'sniffed.test' } });
  expect([2, 3]).toContain(sniffed);
  const brief = await tunnel(as(cluster, 'eve'), lab.origin.echo);
  brief.write('x');
  expect(String(await readToEnd(brief))).toBe('x');

  await request(ann, lab.origin.url('/bytes/1000000'));
  const { used_bytes: used } = (await remembered(cluster)).ann;
  expect((used - before.ann.used_bytes) / 1e6).toBeCloseTo(1, 1);
}
