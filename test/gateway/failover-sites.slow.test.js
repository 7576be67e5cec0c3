import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { carrier, newConnections, udpExchange } from '../lab/index.js';
import { FAILOVER_PROFILE, nodeOf, recover, startFailover } from './failover.js';
import { ask } from '../supervisor/supervision.js';

const world = {};
const profileWith = (pool, rest) => ({
  ...FAILOVER_PROFILE,
  pools: { default: { ...FAILOVER_PROFILE.pools.default, affinity: 'site', ...pool } },
  ...rest,
});
beforeAll(() => startFailover(world, 'native', { profile: profileWith(), first: {} }));
afterAll(() => world.lab.close());
beforeEach(() => recover(world));

const SITES = Array.from({ length: 50 }, (_, index) => `site${index}.test`);
const carrierOf = (name) => carrier(world.cluster.socks, world.lab.origin.url('/who', name), { timeoutMs: 20_000 });
const carriersOf = (names) => Promise.all(names.map(carrierOf));

const workerPid = async () => /pid = <\/b> (\d+)/.exec((await world.cluster.admin('/haproxy')).text)[1];

/** New sites, of which the first exit has some. Just after an outage or a hold, the gateway may still keep them off it. */
async function sitesOnFirstExit(prefix) {
  let round = 0;
  return world.cluster.until(async () => {
    round++;
    const sites = SITES.map((site) => `${prefix}${round}-${site}`);
    const carriers = await carriersOf(sites);
    const own = sites.filter((_, index) => carriers[index] === 1);
    return own.length >= 5 && (await carriersOf(own)).every((number) => number === 1) && own;
  });
}

async function reload(pool, rest) {
  await world.cluster.writeProfile(profileWith(pool, rest));
  await ask(world.cluster, 'POST', '/api/reload');
}

test('when an exit dies only its own sites move, and they stay where they went', async () => {
  const before = await carriersOf(SITES);
  world.lab.upstreams[0].fault.reset();
  const after = await carriersOf(SITES);
  expect(before).toContain(1);
  expect(after).toEqual(before.map((number) => (number === 1 ? expect.toBeOneOf([2, 3, 4]) : number)));
  await recover(world);
  expect(await carriersOf(SITES)).toEqual(after);
});

test('the first connections to a site agree, though they come at once', async () => {
  for (let site = 0; site < 5; site++) {
    const names = Array.from({ length: 6 }, (_, index) => `host${index}.fresh${site}.test`);
    expect([...new Set(await carriersOf(names))]).toEqual([expect.any(Number)]);
  }
});

test('a destination keeps one exit for TCP and UDP', async () => {
  const { lab, cluster } = world;
  for (const host of ['udp1.test', 'udp2.test', 'udp3.test']) {
    const overUdp = Number(await udpExchange(cluster.socks, { ...lab.origin.udp, host }, 'who'));
    expect(await carrierOf(host)).toBe(overUdp);
  }
});

test('rebalance forgets where sites were', async () => {
  const before = await carriersOf(SITES);
  await ask(world.cluster, 'POST', '/api/load-balancer/rebalance/default');
  await expect.poll(() => carriersOf(SITES), { timeout: 10_000 }).not.toEqual(before);
});

test('50 sites spread over all exits, and keep theirs through new weights and a reload under load', async () => {
  const { lab, cluster } = world;
  const first = await carriersOf(SITES);
  expect(new Set(first)).toEqual(new Set([1, 2, 3, 4]));
  const load = newConnections(lab, cluster.socks);
  const upstreams = lab.links().map((link, index) => ({ link, weight: index + 1 }));
  const worker = await workerPid();
  let reloaded = false;
  const reloading = reload({}, { upstreams, timeouts: { halfClosed: '29500ms' } }).finally(() => (reloaded = true));
  while (!reloaded) expect(await carriersOf(SITES.map((site) => `www.${site}`))).toEqual(first);
  await reloading;
  expect(await workerPid()).not.toBe(worker);
  expect(new Set((await cluster.nodes()).map(({ weight }) => weight)).size).toBe(4);
  expect(await carriersOf(SITES.toReversed())).toEqual(first.toReversed());
  expect(await load.stop()).toEqual([]);
  await reload();
});

test('sites keep their exits through a restart of HAProxy', async () => {
  const { cluster } = world;
  const [first, killed] = [await carriersOf(SITES), await workerPid()];
  await cluster.kill('haproxy');
  await cluster.until(async () => (await workerPid().catch(() => killed)) !== killed);
  await recover(world);
  expect(await carriersOf(SITES.toReversed())).toEqual(first.toReversed());
});

test.each(['drain', 'maint'])(
  "with the supervisor stopped, an operator's %s takes an exit's sites off it",
  async (state) => {
    const { cluster } = world;
    const sites = [...(await sitesOnFirstExit(state)), ...SITES.map((site) => `${state}-${site}`)];
    const before = await carriersOf(sites);
    const { slot } = await nodeOf(cluster, 1);
    const act = (action) =>
      cluster.admin('/haproxy', {
        method: 'POST',
        body: String(new URLSearchParams({ s: slot, action, b: 'default' })),
      });
    await cluster.kill('supervisor', 'SIGSTOP');
    onTestFinished(() => act('ready').finally(() => cluster.kill('supervisor', 'SIGCONT')));
    await act(state);
    expect(before).toContain(1);
    await expect
      .poll(() => carriersOf(sites), { timeout: 10_000 })
      .toEqual(before.map((number) => (number === 1 ? expect.toBeOneOf([2, 3, 4]) : number)));
  },
);

test('a site leaves a standby exit when it is idle, and a busy one at the deadline', async () => {
  const { lab, cluster } = world;
  const [busy, idle] = await sitesOnFirstExit('standby');
  onTestFinished(() => reload());
  const upstreams = lab.links().map((link, index) => ({ link, tier: index === 0 ? 2 : 1 }));
  const standBy = (sites) => reload({}, { upstreams, sites });
  await standBy({ idle: '2s', deadline: '1h' });
  await cluster.until(async () => (await nodeOf(cluster, 1)).status === 'standby');
  // Asking for the idle site would make it busy, so it is left alone for `idle` and a round of releases.
  for (const end = Date.now() + 5500; Date.now() < end;) expect(await carrierOf(busy)).toBe(1);
  expect(await carrierOf(idle)).toBeOneOf([2, 3, 4]);
  await standBy({ idle: '1h', deadline: '1s' });
  await cluster.until(async () => (await carrierOf(busy)) > 1);
});

test('consistent_hash needs no memory to give a site the same exit', async () => {
  await reload({ affinity: 'none', strategy: 'consistent_hash' });
  // Weights settle once every exit has its full share again.
  await world.cluster.until(async () => {
    const first = await carriersOf(SITES);
    expect(new Set(first)).toEqual(new Set([1, 2, 3, 4]));
    expect(await carriersOf(SITES.map((site) => `www.${site}`).reverse())).toEqual(first.reverse());
    return true;
  });
});
