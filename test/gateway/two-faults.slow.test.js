/** A large pool meets a death while something that would find it is away too. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { askLine } from '../../src/lib/net/lines.ts';
import { request, startCluster, startLab } from '../lab/index.js';
import { crawler, range, user } from './crawling.js';

const PROXIES = 78;
const world = {};
const { as, who, countryOf } = crawler(world);

const allServe = () =>
  world.cluster.until(async () => (await world.cluster.nodes()).every(({ status }) => status === 'running'), {
    timeoutMs: 60_000,
  });

beforeAll(async () => {
  const lab = (world.lab = await startLab());
  world.crowd = await lab.addCrowd(PROXIES);
  const file = join(lab.folder, 'vendor.txt');
  await writeFile(file, world.crowd.links().join('\n'));
  const pools = { default: { exits: 'all', affinity: 'none' } };
  const profile = { upstreams: undefined, subscriptions: [{ file }], pools, users: [user('bot')] };
  world.cluster = await startCluster(lab, { profile, exits: PROXIES });
});
afterAll(() => world.lab?.close());

test("a session's POST waits for a core that died while the supervisor was frozen, and is sent once", async () => {
  const { cluster, lab } = world;
  const logins = range(12).map((id) => `bot-session-post${id}`);
  const held = await Promise.all(logins.map((login) => who(login)));
  const plan = JSON.parse(await readFile(join(cluster.stateDir, 'gateway/plan.json'), 'utf8'));
  const cores = Object.keys(await cluster.processes()).filter((name) => name.startsWith('core-'));
  await cluster.kill('supervisor', 'SIGSTOP');
  onTestFinished(() => cluster.kill('supervisor', 'SIGCONT'));
  for (const core of cores) await cluster.kill(core);
  await cluster.until(async () => !Object.keys(await cluster.processes()).some((name) => cores.includes(name)));
  const post = (login) => request(as(login), lab.origin.url('/who'), { method: 'POST', body: '!', timeoutMs: 40_000 });
  const posts = Promise.all(logins.map(post));
  const failedDials = async () =>
    /\.econ\..*:(\d+)$/m.exec(await askLine('HAProxy', plan.haproxy, 'show stat default 2 -1 typed'));
  await cluster.until(async () => Number((await failedDials())[1]) >= logins.length);
  await cluster.kill('supervisor', 'SIGCONT');
  expect((await posts).map(({ carrier }) => carrier)).toEqual(held);
});

test.each(['hang', 'kill'])('with the health URL silent, a GET and a session get past a %s', async (how) => {
  await allServe();
  const { routes } = world.lab.origin;
  const logins = { [`bot-session-tls${how}`]: { tls: true }, [`bot-session-get${how}`]: {} };
  const carriers = () => Promise.all(Object.entries(logins).map(([login, options]) => who(login, options)));
  const before = await carriers();
  const dying = new Set([...before.map((number) => world.crowd.byNumber(number)), ...world.crowd.proxies.slice(0, 8)]);
  routes.set('/generate_204', () => {});
  onTestFinished(() => Promise.all([routes.delete('/generate_204'), ...[...dying].map((proxy) => proxy.heal())]));
  await Promise.all([...dying].map((proxy) => proxy[how]()));
  const [after] = await Promise.all([carriers(), ...range(PROXIES).map(() => who('bot'))]);
  expect(after.map(countryOf)).toEqual(before.map(countryOf));
});
