import { afterAll, beforeAll, expect, test } from 'vitest';
import { LAB_HOST, newConnections, startCluster, startLab } from '../lab/index.js';
import { carrierOf } from '../lab/origin.js';
import { carrierTo, egressService, rulesTo, servingIn } from './pools.js';
import { QUICK_CHECKS } from '../cluster/shared.js';
import { ask, numberOf } from './supervision.js';

const UPSTREAMS = [
  { name: '🇯🇵 Tokyo 1' },
  { name: '🇯🇵 Osaka trial 2' },
  { name: '🇰🇷 Seoul 3', protocol: 'shadowsocks' },
  { name: '🇺🇸 Dallas 4' },
];
/** The second is not where its name says, and shares the fourth's address. */
const PLACES = [
  { ip: '192.0.2.1', loc: 'JP' },
  { ip: '192.0.2.4', loc: 'US' },
  { ip: '192.0.2.3', loc: 'KR' },
  { ip: '192.0.2.4', loc: 'US' },
];
const IN_TURN = { affinity: 'none', strategy: 'round_robin', objective: 'alive' };

const world = {};
beforeAll(async () => {
  const lab = (world.lab = await startLab({ upstreams: UPSTREAMS }));
  lab.origin.routes.set('/list', (_, response) => response.end(lab.links()[3]));
  lab.origin.routes.set('/picky', ({ socket }, response) =>
    response.writeHead(carrierOf(socket.remoteAddress) === 3 ? 418 : 200).end(),
  );
  const pools = {
    japan: { match: { country: 'JP' }, ...IN_TURN },
    named: { match: { name: 'tokyo|osaka', exclude: 'TRIAL' } },
    paid: { match: { subscription: 'provider' } },
    shadow: { match: { protocol: 'shadowsocks' } },
    picky: { exits: 1, health: { url: lab.origin.url('/picky', 'picky.test'), status: 418 } },
  };
  world.base = {
    ...QUICK_CHECKS,
    upstreams: lab.links().slice(0, 3),
    subscriptions: [{ name: 'provider', url: lab.origin.url('/list', LAB_HOST) }],
    egress: { url: egressService(lab, PLACES) },
  };
  world.profile = {
    ...world.base,
    pools: { ...pools, default: undefined },
    routing: { default: 'reject', rules: rulesTo(...Object.keys(pools), 'us') },
  };
  world.cluster = await startCluster(lab, { profile: world.profile, exits: 7 });
});
afterAll(() => world.lab.close());

async function reload(profile) {
  await world.cluster.writeProfile(profile);
  await ask(world.cluster, 'POST', '/api/reload');
}

const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 100 });

async function carriersTo(pool) {
  const seen = new Set();
  for (let asked = 0; asked < 6; asked++) seen.add(await carrierTo(world, pool));
  return [...seen].sort();
}

test.each([
  ['its country', 'japan', [1, 2]],
  ['a name pattern, less what it excludes', 'named', [1]],
  ['its subscription', 'paid', [4]],
  ['its protocol', 'shadow', [3]],
  ['its own health URL and status', 'picky', [3]],
  ['the country code in a rule', 'us', [4]],
])('a pool goes by %s', async (_, pool, numbers) => {
  expect(await servingIn(world.cluster, pool)).toEqual(numbers);
  await eventually(() => carriersTo(pool)).toEqual(numbers);
});

test('a name that disagrees with the real country is shown, and acted on only with egress.trust', async () => {
  const { cluster, profile } = world;
  const nodeIn = async (pool, number) =>
    (await cluster.nodes()).find((node) => node.pool === pool && numberOf(node) === number);
  const misnamed = { egress_address: '192.0.2.4', egress_country: 'us', country_mismatch: true };
  await eventually(() => nodeIn('japan', 2)).toMatchObject({ ...misnamed, country: 'jp' });
  await eventually(() => nodeIn('japan', 1)).toMatchObject({ egress_country: 'jp', country_mismatch: false });
  const { stdout } = await cluster.cli('status');
  expect(stdout.split('\n').filter((line) => line.includes('not as named'))).toEqual([
    expect.stringMatching(/Osaka trial 2 +us, not as named/),
  ]);
  expect([await carriersTo('japan'), await servingIn(cluster, 'us')]).toEqual([[1, 2], [4]]);

  await reload({ ...profile, egress: { ...profile.egress, trust: true } });
  await eventually(() => nodeIn('us', 2)).toMatchObject({ ...misnamed, country: 'us', status: 'running' });
  await eventually(() => carriersTo('japan')).toEqual([1]);
});

test('distinct leaves out a twin, and rotate goes through every address without a failed request', async () => {
  const { lab, cluster, base } = world;
  const addresses = (numbers) => numbers.map((number) => PLACES[number - 1]?.ip).sort();
  const all = addresses([1, 3, 4]);
  await reload({ ...base, pools: { default: { ...IN_TURN, exits: 4, distinct: true } } });
  await eventually(async () => addresses(await carriersTo('any'))).toEqual(all);

  const load = newConnections(lab, cluster.socks);
  await reload({ ...base, pools: { default: { ...IN_TURN, exits: 1, distinct: true, rotate: '1s' } } });
  await eventually(() => servingIn(cluster, 'default')).toHaveLength(1);
  const seen = new Set();
  await eventually(async () => [...seen.add(...addresses([await carrierTo(world, 'any')]))].sort()).toEqual(all);
  expect(await load.stop()).toEqual([]);
});
