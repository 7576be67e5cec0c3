/** Without users, over real servers that carry UDP, with nobody to restart what dies. The tests run in order. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { accepts, request, startCluster, startLab, udpExchange } from '../lab/index.js';
import { crawler, inTurn, range } from './crawling.js';
import { run } from './socks-and-http.js';

const world = {};
const { as, get, ask, who, report } = crawler(world);

beforeAll(async () => {
  world.lab = await startLab({ upstreams: ['Tokyo', 'Berlin', 'Munich'].map((name) => ({ name })) });
  const pools = { default: { exits: 3, sameCountry: false, objective: 'alive' } };
  world.cluster = await startCluster(world.lab, { profile: { pools, retry: false }, exits: 3 });
});
afterAll(() => world.lab?.close());

test.each(['socks5h', 'socks4a', 'http'])('the parts count under any name, for curl on %s', async (scheme) => {
  const { port } = world.cluster[scheme === 'http' ? scheme : 'socks'];
  const urls = range(4).map(() => world.lab.origin.url('/ip'));
  const { stdout } = await run('curl', [
    '-sS',
    '-HConnection: close',
    '-x',
    `${scheme}://my-app-cc-jp:x@127.0.0.1:${port}`,
    ...urls,
  ]);
  expect(stdout).toBe('127.0.1.1'.repeat(4));
});

test('the parts count in an HTTP login that has no colon and no password', async () => {
  const header = `Proxy-Authorization: Basic ${btoa('x-country-br')}`;
  const proxy = `http://127.0.0.1:${world.cluster.http.port}`;
  const { stdout } = await run('curl', ['-sS', '--proxy-header', header, '-x', proxy, world.lab.origin.url('/ip')]);
  expect(stdout).toMatch(/no live exit in BR/);
});

test('a misspelt part is refused, and a login without a name can ask why it was', async () => {
  expect(await get('x-contry-de')).toMatchObject({ status: 400, text: expect.stringContaining('no part "contry"') });
  expect((await get('country-br')).status).toBe(503);
  expect((await ask('country-br', '/login')).body.last_refusal).toMatch(/no live exit in BR/);
});

test('datagrams keep to the country and the session', async () => {
  const udp = async (login) => Number(await udpExchange(as(login, 'socks'), world.lab.origin.udp, 'who'));
  expect(await inTurn(range(3), () => udp('x-country-jp'))).toEqual([1, 1, 1]);
  const carriers = await inTurn(range(3), (id) => who(`x-session-${id}`));
  expect([new Set(carriers).size, ...(await inTurn(range(3), (id) => udp(`x-session-${id}`)))]).toEqual([
    3,
    ...carriers,
  ]);
  await expect(udp('x-country-japan')).rejects.toThrow(/NotAllowed/);
});

test('feedback needs no login, and a browser is asked for one', async () => {
  const { http } = world.cluster;
  await request(http, world.lab.origin.url('/who', 'open.test'));
  const told = { method: 'POST', body: '{"site":"open.test"}' };
  expect((await request(http, 'http://EXITPOOL.internal./feedback', told)).text).toMatch(/"moved"/);
  expect((await report('x', { site: 'open.test' })).status).toBe(404);
  expect((await request(http, 'http://exitpool.internal/login')).status).toBe(407);
});

test('HAProxy does not hand a country to another exit when its own refuses the connection', async () => {
  const { cluster, lab } = world;
  const { slot } = (await cluster.nodes()).find(({ name }) => name === 'Tokyo');
  await cluster.kill('supervisor');
  const { inbound } = JSON.parse(await readFile(join(cluster.stateDir, 'gateway/plan.json'))).pools[0].exits.find(
    ({ server }) => server === slot,
  );
  await cluster.kill(slot);
  await cluster.until(async () => !(await accepts(inbound)));
  const answers = await Promise.all(range(3).map(() => get('x-country-jp', { path: '/status/201' })));
  expect([lab.origin.hits('/status/201'), ...answers.map(({ status }) => status)]).toEqual([0, 503, 503, 503]);
  await expect.poll(async () => (await get('x-country-jp')).text, { timeout: 30_000 }).toMatch(/no live exit in JP/);
  expect(await who('x-country-de')).toBeGreaterThan(1);
});
