/** The routes, the commands and HAProxy's page, on one native cluster with two exits from four upstreams. */
import { appendFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ROUTES } from '../../../src/admin/api/server.ts';
import { seeCarriers } from '../../cluster/shared.js';
import { ask, numberOf, serving, settled, startSupervised } from '../../supervisor/supervision.js';
import { carrier, ROOT } from '../../lab/index.js';

const world = {};
let lab, cluster;
beforeAll(async () => {
  await startSupervised(world, 'native');
  ({ lab, cluster } = world);
});
afterAll(() => lab.close());

const get = (path) => ask(cluster, 'GET', path);
const post = (path) => ask(cluster, 'POST', path);
const [aNumber, aString] = [expect.any(Number), expect.any(String)];

describe('routes', () => {
  test('each asks for the login, and is in the manual', async () => {
    const manual = await readFile(join(ROOT, 'docs/api.md'), 'utf8');
    for (const { method, path } of ROUTES) {
      expect(manual.includes(`\`${method} ${path.replace(/:(\w+)/, '{$1}')}`), `${path} in the manual`).toBe(true);
      for (const login of [null, { ...cluster.login, password: 'wrong' }]) {
        const { status, text } = await cluster.admin(path.replace(/:\w+/, 'default'), { method, login });
        expect([path, status, JSON.parse(text).error.code]).toEqual([path, 401, 'unauthorized']);
      }
      // A good login ends the delay that wrong ones bring.
      await get('/api/load-balancer/strategies');
    }
  });

  test('nodes show what is measured, and null for what is not', async () => {
    await cluster.until(async () => (await cluster.nodes()).every((node) => node.cpu_percent !== null));
    const [node] = await settled(cluster);
    const { host, port } = lab.upstreams[numberOf(node) - 1];
    expect(node).toMatchObject({ id: aString, server: `${host}:${port}`, country: null, download_mbps: null });
    for (const key of ['weight', 'health_score', 'latency_ms', 'memory_mb']) expect(node[key], key).toBeGreaterThan(0);
    expect(await get('/api/load-balancer/stats')).toMatchObject({
      strategies: { default: 'health_score' },
      countries: { default: { node_count: 2, total_connections: 0, avg_connections_per_node: 0, nodes: [{}, {}] } },
    });
    expect(await get('/api/speed-test/summary')).toMatchObject({ enabled: false, avg_download_mbps: null });
    expect(await get('/api/failover/status')).toMatchObject({ limits: { cooldown_seconds: 300 }, history: [] });
  });

  test("a subscription's usage is that of its upstreams", async () => {
    await carrier(cluster.socks, lab.origin.url('/bytes/1000000'));
    const { subscriptions, upstreams } = await cluster.until(async () => {
      const usage = await get('/api/usage');
      return usage.subscriptions[0]?.down_bytes >= 1e6 && usage;
    });
    expect(subscriptions[0].down_bytes).toBe(upstreams.reduce((sum, row) => sum + row.down_bytes, 0));
    expect(subscriptions[0].down_bytes).toBeLessThan(1.02e6);
  });

  test('every strategy names a best node, can be set and carries traffic', async () => {
    const { strategies } = await get('/api/load-balancer/strategies');
    expect(strategies).toContainEqual({ name: 'weighted_latency', description: aString });
    for (const { name: strategy } of strategies) {
      const best = await get(`/api/load-balancer/best-node/default?strategy=${strategy}`);
      expect(best).toMatchObject({ selected_node: { status: 'running' }, strategy, country: 'default' });
      await ask(cluster, 'PUT', '/api/load-balancer/strategy/default', { strategy });
      expect((await get('/api/load-balancer/stats')).strategies).toEqual({ default: strategy });
      expect(await carrier(cluster.socks, lab.origin.url())).toEqual(aNumber);
    }
    await post('/api/load-balancer/rebalance/default');
    for (const { weight } of await cluster.nodes()) expect(weight).toBeGreaterThan(0);
    expect(await ask(cluster, 'DELETE', '/api/load-balancer/overrides/default')).toMatchObject({
      strategy: 'health_score',
    });
  });

  test.each([
    ['GET /api/nothing', 404, 'not_found', /no such route/],
    ['GET /api/load-balancer/best-node/defualt', 404, 'not_found', /Did you mean "default"/],
    ['GET /api/load-balancer/best-node/default?strategy=best', 400, 'bad_input', /strategy.*round_robin/],
    ['PUT /api/load-balancer/strategy/default', 400, 'bad_input', /strategy/],
    ['PUT /api/load-balancer/strategy/default', 400, 'bad_input', /JSON/, '{"strategy":'],
    ['POST /api/load-balancer/scale-up/__proto__', 404, 'not_found', /no pool/],
    ['POST /api/load-balancer/scale-down/default', 409, 'conflict', /minimum of 2/],
    ['POST /api/failover/force/e99', 404, 'not_found', /no exit "e99"/],
    ['POST /api/nodes/ban/%E0%A4%A', 400, 'bad_input', /url/i],
    ['POST /api/speed-test/run-all', 409, 'conflict', /off/],
    ['POST /api/speed-test/node/e99', 404, 'not_found', /no exit/],
  ])('%s answers %d', async (request, status, code, message, body) => {
    const [method, path] = request.split(' ');
    const answer = await cluster.admin(path, { method, body, headers: { 'content-type': 'application/json' } });
    expect([answer.status, JSON.parse(answer.text)]).toEqual([
      status,
      { error: { code, message: expect.stringMatching(message) } },
    ]);
  });

  test('a body is read as JSON whatever its type says, as `curl -d` sends it', async () => {
    for (const type of ['application/x-www-form-urlencoded', 'text/plain']) {
      const options = { method: 'PUT', body: '{"strategy":"health_score"}', headers: { 'content-type': type } };
      expect((await cluster.admin('/api/load-balancer/strategy/default', options)).status).toBe(200);
    }
  });

  test.each(['/api/load-balancer/rebalance/default', '/haproxy'])(
    "%s takes no change from another site's page",
    async (path) => {
      const own = `127.0.0.1:${cluster.ports.admin}`;
      const isRefused = async (headers) => (await cluster.admin(path, { method: 'POST', headers })).status === 403;
      for (const headers of [
        { origin: 'https://elsewhere.test' },
        { origin: 'null' },
        { 'sec-fetch-site': 'same-site' },
        { host: 'rebound.test', origin: 'http://rebound.test', 'sec-fetch-site': 'same-origin' },
        { host: '127.0.0.1.rebound.test' },
      ])
        expect(await isRefused(headers), JSON.stringify(headers)).toBe(true);
      for (const headers of [
        {},
        { origin: `http://${own}` },
        { host: 'localhost' },
        { host: '[::1]:80' },
        { host: 'Panel.test:8080' },
      ])
        expect(await isRefused(headers), JSON.stringify(headers)).toBe(false);
    },
  );
});

describe('commands', () => {
  async function run(...args) {
    const { exitCode, stdout, stderr } = await cluster.cli(...args, '--json');
    expect(exitCode, stderr).toBe(0);
    return JSON.parse(stdout);
  }
  const names = async () => (await settled(cluster)).map(({ name }) => name);

  test('drain and ban take an upstream out, pin brings it in, and swap needs a spare', async () => {
    const [first, second] = await settled(cluster);
    expect((await run('drain', first.id)).message).toContain('draining');
    expect(await names()).not.toContain(first.name);
    await run('ban', second.name);
    const [third] = await names();
    expect((await run('status')).bans).toMatchObject([
      { name: first.name, until: aString },
      { name: second.name, until: null },
    ]);
    expect(await cluster.cli('swap', third)).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining('no spare'),
    });
    await run('unban', second.name);
    expect((await run('swap', third)).failover).toMatchObject({ from: { name: third }, to: { name: second.name } });
    await run('pin', first.name);
    await cluster.until(async () => (await serving(cluster)).some(({ name, pinned }) => name === first.name && pinned));
    await run('unpin', first.name);
    expect((await settled(cluster)).map(({ pinned }) => pinned)).toEqual([false, false]);
    await post(`/api/nodes/unban/${third}`);
  });

  test('a swap for which no candidate passes fails, and the exit stays', async () => {
    const exits = await settled(cluster);
    const spares = lab.upstreams.filter(({ number }) => !exits.map(numberOf).includes(number));
    await Promise.all(spares.map((spare) => spare.kill()));
    expect((await cluster.api('POST', `/api/failover/force/${exits[0].id}`)).status).toBe(409);
    expect((await settled(cluster)).map(({ id }) => id)).toEqual(exits.map(({ id }) => id));
    await Promise.all(spares.map((spare) => spare.restart()));
  });

  test('an unknown name is bad input', async () => {
    const answer = await cluster.cli('ban', 'up 9/x?');
    expect(answer).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('no upstream "up 9/x?"') });
  });

  test('an invalid profile changes nothing, and SIGHUP or reload applies a valid one', async () => {
    const [config, exits] = [await get('/api/config'), await names()];
    await cluster.writeProfile({ ...world.profile, swap: { cooldown: '7s' } });
    await appendFile(cluster.profilePath, 'helth: {}\n');
    const refusal = expect.stringMatching(/profile\.yaml:\d+: helth/);
    expect(await cluster.api('POST', '/api/reload')).toMatchObject({
      status: 400,
      body: { error: { message: refusal } },
    });
    expect(await cluster.cli('reload')).toMatchObject({ exitCode: 2, stderr: refusal });
    await cluster.writeProfile({ ...world.profile, subscriptions: undefined, upstreams: ['trojan://hunter2@a:99999'] });
    expect((await cluster.api('POST', '/api/reload')).status).toBe(400);
    expect([await get('/api/config'), await names()]).toEqual([config, exits]);

    await cluster.writeProfile({ ...world.profile, swap: { cooldown: '7s', perHour: 0 } });
    await cluster.kill('supervisor', 'SIGHUP');
    await cluster.until(async () => (await get('/api/failover/status')).limits.cooldown_seconds === 7);
    await cluster.writeProfile({ ...world.profile, upstreams: await lab.deadLinks(1) });
    expect(await run('reload')).toEqual({ upstreams: 5, added: 1, removed: 0, notes: [] });
  });
});

describe("HAProxy's page", () => {
  async function choose(action, { slot }) {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const answer = await cluster.admin('/haproxy', {
      method: 'POST',
      headers,
      body: `s=${slot}&action=${action}&b=default`,
    });
    expect(answer.headers.location).toContain('st=DONE');
  }
  const nodeOf = async ({ id }) => (await cluster.nodes()).find((node) => node.id === id);

  test.each(['drain', 'maint'])('%s holds, also across a restart of HAProxy, until ready', async (action) => {
    const [held, other] = await settled(cluster);
    await choose(action, held);
    await cluster.until(async () => (await nodeOf(held)).hold === action);
    await cluster.kill('haproxy');
    const shown = new RegExp(`^default,${held.slot},.*,${action.toUpperCase()},`, 'm');
    await cluster.until(async () => shown.test((await cluster.admin('/haproxy;csv')).text));
    await seeCarriers(world, [numberOf(other)]);
    for (let site = 0; site < 12; site++)
      expect(await carrier(cluster.socks, lab.origin.url('/who', `${action}-${site}.test`))).not.toBe(numberOf(held));
    expect(await nodeOf(held)).toMatchObject({ status: 'draining', hold: action });
    // A pin keeps it from being the one to go, once the pool has an exit too many.
    await post(`/api/nodes/pin/${held.id}`);
    await choose('ready', held);
    await cluster.until(async () => (await nodeOf(held)).status === 'running');
    await seeCarriers(world, [numberOf(held)]);
    await settled(cluster);
    await post(`/api/nodes/unpin/${held.id}`);
  });
});

test('no answer and no log line holds a secret', async () => {
  const speedTest = { url: lab.origin.url('/bytes/100000?token=hunter2') };
  const health = { ...world.profile.health, url: lab.origin.url('/generate_204?token=hunter2') };
  const subscriptions = [{ url: `${world.profile.subscriptions[0].url}?token=hunter2`, headers: { key: 'hunter2' } }];
  await cluster.writeProfile({ ...world.profile, upstreams: lab.links(), subscriptions, speedTest, health });
  await post('/api/reload');
  const reads = ROUTES.filter(({ method, path }) => method === 'GET' && !/:id|events|stream/.test(path));
  const answers = await Promise.all(reads.map(({ path }) => cluster.admin(path.replace(':pool', 'default'))));
  const shown = [await cluster.log(), ...answers.map(({ text }) => text)].join('\n');
  const { version, ...generated } = JSON.parse(await readFile(join(cluster.dir, 'secrets.json'), 'utf8'));
  const secrets = [
    'hunter2',
    cluster.login.password,
    ...Object.values(generated),
    ...lab.upstreams.map((u) => u.secret),
  ];
  expect(shown).toContain('"speed_test":{');
  expect(secrets.filter((secret) => shown.includes(secret))).toEqual([]);
});

test('with the cluster stopped, a command fails and says so', async () => {
  await cluster.stop();
  expect(await cluster.cli('reload')).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('No cluster') });
});
