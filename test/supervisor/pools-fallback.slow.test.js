import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, startCluster, startLab, udpExchange } from '../lab/index.js';
import { carrierTo, rulesTo } from './pools.js';
import { ask } from './supervision.js';

const [TR, AE, GR, US] = [1, 2, 3, 4];

const world = {};
beforeAll(async () => {
  const names = ['🇹🇷 1', '🇦🇪 2', '🇬🇷 3', '🇺🇸 4'];
  world.lab = await startLab({ upstreams: names.map((name) => ({ name })), faults: true });
  const turkish = (fallback) => ({ match: { country: 'tr' }, fallback });
  const profile = {
    health: { interval: '500ms', timeout: '1s' },
    pools: { default: undefined, listed: turkish(['us', 'gr']), near: turkish('region'), strict: turkish() },
    routing: {
      default: 'reject',
      // This one could be reached directly, so a leak would show.
      rules: [...rulesTo('listed', 'near', 'ae'), { ip: '127.0.0.1', to: 'strict' }],
    },
  };
  world.cluster = await startCluster(world.lab, { profile, exits: 6 });
});
afterAll(() => world.lab.close());

const fault = (number) => world.lab.upstreams[number - 1].fault;
const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 100 });
const patiently = (pool) => carrierTo(world, pool, { timeoutMs: 25_000 });
const overUdp = (pool) =>
  udpExchange(world.cluster.socks, { ...world.lab.origin.udp, host: `${pool}.test` }, 'who', { timeoutMs: 500 }).then(
    Number,
    () => undefined,
  );
const strictly = () => carrier(world.cluster.socks, world.lab.origin.url('/who', '127.0.0.1'), { timeoutMs: 1500 });
const everyWay = () => Promise.all([patiently('listed'), overUdp('listed'), patiently('near'), strictly()]);

test('a pool with an exit uses no other', async () => {
  await eventually(everyWay).toEqual([TR, TR, TR, TR]);
});

test('an emptied pool redials its unanswered connections in its fallback, and sends UDP there', async () => {
  fault(TR).drop();
  expect(await Promise.all(Array(4).fill('listed').map(patiently))).toEqual([US, US, US, US]);
  await eventually(async () => (await ask(world.cluster, 'GET', '/api/status')).redials_saved).toBeGreaterThan(0);
  await eventually(() => overUdp('listed')).toBe(US);
});

test('region prefers its own region to a nearer country, and then takes the nearest', async () => {
  expect(await patiently('near')).toBe(AE);
  fault(AE).reset();
  expect(await patiently('near')).toBe(GR);
});

test('a pool without a fallback fails closed', async () => {
  await eventually(async () => (await world.cluster.nodes()).find(({ pool }) => pool === 'strict').status).toBe('down');
  expect(await strictly()).toBeUndefined();
});

test('traffic returns when the pool recovers', async () => {
  fault(TR).heal();
  await eventually(everyWay).toEqual([TR, TR, TR, TR]);
});
