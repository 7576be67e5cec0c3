/** Exits that pass every check, and that sites refuse, or that are slow or lose connections. */
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { carrier, prepareCluster, request, tunnel } from '../lab/index.js';
import { faultOf, PROFILE, serving, startWithSpares, visitedSite } from './real-traffic.js';

const world = {};
beforeAll(() => startWithSpares(world, 'native'));
afterAll(() => world.lab.close());

async function inTurn(count, action) {
  const results = [];
  while (results.length < count) results.push(await action());
  return results;
}

const RUN_THEN_ACCEPTED = (status) => [status, status, status, 200, 200, 200];

test.each([
  ['socks', 403, 'GET'],
  ['http', 429, 'GET'],
  ['socks', 451, 'POST'],
])('through %s, a run of %i moves the next %s, and none is sent twice', async (port, status, method) => {
  const { lab, cluster } = world;
  const { host, home } = await visitedSite(world, lab.origin.url);
  lab.origin.shutOut(host, [home], status);
  const ask = async () => (await request(cluster[port], lab.origin.url(`/count/${host}`, host), { method })).status;
  expect(await inTurn(6, ask)).toEqual(RUN_THEN_ACCEPTED(status));
  expect(lab.origin.hits(`/count/${host}`)).toBe(6);
});

test('a kept-alive tunnel moves between two requests, and its app keeps the connection', async () => {
  const { lab, cluster } = world;
  const { host, home } = await visitedSite(world, lab.origin.url);
  lab.origin.shutOut(host, [home], 403);
  const sockets = [await tunnel(cluster.socks, { host, port: lab.origin.ports.http })];
  const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), { createConnection: () => sockets.pop() });
  onTestFinished(() => agent.destroy());
  async function ask() {
    const [response] = await once(get(lab.origin.url('/who', host), { agent }), 'response');
    await response.toArray();
    return response.statusCode;
  }
  expect(await inTurn(6, ask)).toEqual(RUN_THEN_ACCEPTED(403));
});

test('a site that refuses every exit tries each once, and then stays', async () => {
  const { lab } = world;
  const all = await serving(world);
  const { host, home, visit } = await visitedSite(world, lab.origin.url);
  lab.origin.shutOut(host, all, 403);
  expect((await inTurn(20, visit)).filter((number) => number !== home)).toHaveLength(1);
});

test('a site that hangs shows in the verdict as soon as its app gives up', async () => {
  const { lab, cluster } = world;
  const siteFailed = async () =>
    (await cluster.api('GET', '/api/status')).body.verdict.pools[0].connections.site_failed;
  const { host } = await visitedSite(world);
  lab.origin.shutOut(host, await serving(world), 'drop');
  const proxy = `socks5h://${cluster.socks.host}:${cluster.socks.port}`;
  await execa('curl', ['-m', '4', '-x', proxy, lab.origin.tlsUrl('/who', host)], { reject: false });
  await cluster.until(async () => (await siteFailed()) === 1, { timeoutMs: 10_000 });
});

test('the domains of a group share an exit, and move together, in whatever order they are listed', async () => {
  const { lab, cluster } = world;
  const hosts = Array.from({ length: 10 }, (_, index) => `linked${index}.test`);
  await cluster.writeProfile({ ...PROFILE, sites: { groups: { shop: hosts } } });
  expect((await cluster.api('POST', '/api/reload')).status).toBe(200);
  const visitAll = async () => [
    ...new Set(await Promise.all(hosts.map((host) => carrier(cluster.socks, lab.origin.tlsUrl('/who', host))))),
  ];
  const [home, ...others] = await visitAll();
  expect(others).toEqual([]);
  lab.origin.shutOut(hosts[3], [home], 'reset');
  const moved = await carrier(cluster.socks, lab.origin.tlsUrl('/who', hosts[3]));
  expect(moved).not.toBe(home);
  expect(await visitAll()).toEqual([moved]);

  await cluster.writeProfile({ ...PROFILE, sites: { groups: { shop: hosts.toReversed() } } });
  await cluster.api('POST', '/api/reload');
  const { body } = await cluster.api('GET', '/api/sites?search=linked');
  expect(body.sites).toMatchObject([{ site: hosts.at(-1), avoided: [{ times: 1 }] }]);
  expect(await visitAll()).toEqual([moved]);
});

test.each([
  ['loses three connections in ten', (fault) => fault.lose(0.3)],
  ['turns slow', (fault) => fault.delay(1000)],
])('the sites of an exit that %s leave it, though they stay busy', { timeout: 180_000 }, async (_, harm) => {
  const [bad] = await serving(world);
  const visited = await inTurn(8, () => visitedSite(world));
  // The origin shares this process, so a burst of handshakes would slow every exit's probes alike.
  const visitAll = async () => {
    const carriers = [];
    for (const { visit } of visited) carriers.push(await visit());
    return carriers;
  };
  expect((await inTurn(4, visitAll)).flat()).toContain(bad);
  const fault = faultOf(world, bad);
  harm(fault);
  onTestFinished(() => [fault.delay(0), fault.lose(0)]);
  await world.cluster.until(async () => (await visitAll()).every((number) => number && number !== bad), {
    timeoutMs: 150_000,
  });
});

test('a first start serves with the health URL down', async () => {
  const { lab } = world;
  const profile = { ...PROFILE, health: { url: lab.origin.url('/status/503') } };
  const cluster = await prepareCluster(lab, { profile });
  await cluster.launch();
  await cluster.until(() => carrier(cluster.socks, lab.origin.tlsUrl()));
  await cluster.ready({ exits: 2 });
  expect((await cluster.cli('status')).stdout).toContain(`origin.lab.test:${lab.origin.ports.http}`);
});
