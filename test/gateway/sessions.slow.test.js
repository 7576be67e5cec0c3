/** Sessions over a pool of shared exits, through what can befall a cluster. The tests run in order. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startCluster, startLab } from '../lab/index.js';
import { crawler, inTurn, range, user } from './crawling.js';

/** `SESSIONS=500` is the full size. */
const SESSIONS = Number(process.env.SESSIONS ?? 40);
const world = {};
const { get, who, report, countryOf } = crawler(world);
const limit = pLimit(16);
const eachSession = (action, name = 'bot') =>
  Promise.all(range(SESSIONS).map((id) => limit(() => action(`${name}-session-${id}`))));
let list, profile, held;

beforeAll(async () => {
  const lab = (world.lab = await startLab());
  world.crowd = await lab.addCrowd(2 * SESSIONS);
  list = join(lab.folder, 'vendor.txt');
  await writeFile(list, world.crowd.links().join('\n'));
  const pools = { default: { exits: 'all' } };
  profile = { upstreams: undefined, subscriptions: [{ file: list }], pools, users: [user('bot'), user('other')] };
  world.cluster = await startCluster(lab, { profile, exits: 2 * SESSIONS });
});
afterAll(() => world.lab?.close());

const upstreamsWith = async (status) => (await world.cluster.nodes()).filter((node) => node.status === status).length;

test('each session has an address of its own, and connections without one go round them all', async () => {
  const inOneRound = async () => new Set(await inTurn(range(2 * SESSIONS), () => who('bot', { via: 'socks' }))).size;
  await expect.poll(inOneRound, { timeout: 60_000 }).toBe(2 * SESSIONS);
  held = await eachSession(who);
  expect(new Set(held).size).toBe(SESSIONS);
  expect(await inOneRound()).toBeGreaterThanOrEqual(0.95 * 2 * SESSIONS);
});

test('a plain request leaves no connection open at the site, and its answer is whole', async () => {
  const body = Buffer.alloc(2 ** 20, 'exitpool');
  const sockets = [];
  world.lab.origin.routes.set('/last', ({ socket }, response) => sockets.push(socket) && response.end(body));
  for (const login of ['bot', 'bot', 'bot-session-0'])
    expect((await get(login, { path: '/last' })).body.equals(body)).toBe(true);
  // Well within `timeouts.halfClosed`.
  await expect.poll(() => sockets.map(({ destroyed }) => destroyed), { timeout: 15_000 }).toEqual([true, true, true]);
});

test('they hold through a refresh, a reload and the death of other exits', async () => {
  const { cluster, crowd } = world;
  const [gone, ...free] = crowd.proxies.filter(({ number }) => !held.includes(number));
  const renamed = crowd.proxies.flatMap((proxy) => (proxy === gone ? [] : `${proxy.link}%20new`));
  await writeFile(list, renamed.reverse().join('\n'));
  expect((await cluster.api('POST', '/api/subscriptions/refresh')).status).toBe(200);
  expect(await eachSession(who)).toEqual(held);

  await cluster.writeProfile({ ...profile, timeouts: { halfClosed: '3s' }, users: [...profile.users, user('third')] });
  expect((await cluster.cli('reload')).exitCode).toBe(0);
  expect(await eachSession(who)).toEqual(held);

  const dying = free.slice(0, SESSIONS / 10);
  await Promise.all(dying.map((proxy, index) => (index % 2 ? proxy.hang() : proxy.kill())));
  await cluster.until(
    async () => {
      await Promise.all(range(2 * SESSIONS).map(() => limit(() => who('other'))));
      return (await upstreamsWith('down')) >= dying.length;
    },
    { what: 'the deaths to be noticed', timeoutMs: 120_000 },
  );
  expect(await eachSession(who)).toEqual(held);
});

test.each(['kill', 'hang'])('a session moves within its country when its exit dies (%s)', async (how) => {
  const id = how === 'kill' ? 0 : 1;
  await world.crowd.byNumber(held[id])[how]();
  const moved = await who(`bot-session-${id}`, { tls: true });
  expect([held.includes(moved), countryOf(moved)]).toEqual([false, countryOf(held[id])]);
  held[id] = moved;
  expect(await eachSession(who)).toEqual(held);
});

test('they wait for a core that has crashed, and a country is not traded meanwhile', async () => {
  const cores = Object.keys(await world.cluster.processes()).filter((name) => name.startsWith('core-'));
  await world.cluster.kill(cores[0]);
  const inJapan = Promise.all(range(12).map(() => who('other-country-jp', { tls: true })));
  expect(await eachSession((login) => who(login, { tls: true }))).toEqual(held);
  expect((await inJapan).map(countryOf)).toEqual(Array(12).fill('jp'));
});

test('they hold through a crash of the gateway, a crash of the supervisor, and a stop', async () => {
  const { cluster } = world;
  const again = (login) => cluster.until(() => who(login), { what: 'the proxy to answer' });
  await cluster.kill('gateway');
  expect(await eachSession(again)).toEqual(held);
  await cluster.kill('supervisor');
  await cluster.stop();
  await cluster.launch();
  expect(await eachSession(again)).toEqual(held);
  await cluster.ready({ exits: 1 });
  await cluster.stop();
  await cluster.launch();
  expect(await eachSession(again)).toEqual(held);
});

test.each([
  ['plain HTTP', false],
  ['TLS', true],
])('when a site refuses half the addresses in %s, few requests are refused after the first round', async (_, tls) => {
  const [site, owner] = tls ? ['tls.test', 'third'] : ['plain.test', 'bot'];
  // Every second one of those that sessions are on, and of the others.
  const numbers = new Set([...(await eachSession(who, owner)), ...world.crowd.proxies.map(({ number }) => number)]);
  const refusers = [...numbers].filter((_, index) => index % 2);
  world.lab.origin.shutOut(site, refusers, 403);
  const isRefused = async (login) => {
    const { status } = await get(login, { site, tls });
    if (status !== 200) expect([status, (await report(login, { site, status })).status]).toEqual([403, 200]);
    return status !== 200;
  };
  const rounds = {
    sessions: () => eachSession(isRefused, owner),
    none: () => inTurn(range(2 * SESSIONS), () => isRefused('other')),
  };
  for (const [name, round] of Object.entries(rounds)) {
    const [first, ...later] = await inTurn(range(4), async () => (await round()).map(Number));
    const shareOf = (all) => all.reduce((sum, each) => sum + each) / all.length;
    if (process.env.SESSIONS) console.log(name, 'refused in each round:', [first, ...later].map(shareOf));
    expect(shareOf(first), name).toBeGreaterThan(0.2);
    expect(shareOf(later.flat()), name).toBeLessThan(0.02);
  }
});
