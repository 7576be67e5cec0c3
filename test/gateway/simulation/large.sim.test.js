/** A pool of 200 exits, most or all of which die at once. */
import { Simulation, URLS } from './simulation.js';
import { expect, test } from 'vitest';
import { SECOND } from '../../../src/lib/units.ts';
import { servers } from '../../supervisor/policy/setups.js';

const LISTED = servers(200, (index) => ({ latency: 80, country: ['us', 'de', 'jp'][index % 3] }));
const IDS = LISTED.map(({ id }) => id);
const MOST = IDS.filter((_, index) => index % 20 !== 7);
const LOGINS = { none: {}, country: { country: 'de' } };

async function start({ affinity = 'none' } = {}) {
  const listed = structuredClone(LISTED);
  const simulation = await Simulation.start(listed, { pools: { default: { exits: 'all', affinity } } }, { seed: 1 });
  let count = 0;
  simulation.traffic = (login = 'none', kinds = ['TLS', 'GET']) => {
    return () => [`site${++count % 40}.test`, kinds[count % kinds.length], 30 * SECOND, LOGINS[login]];
  };
  simulation.die = (ids, dies) => simulation.world.change(ids, { alive: false, dies, hollow: dies !== 'drop' });
  return simulation;
}

const slowest = (visits) => Math.max(...visits.map(({ waitMs = Infinity }) => waitMs));

test.each([
  ['drop', 'none', 'none'],
  ['hollow', 'none', 'site'],
  ['drop', 'country', 'site'],
  ['hollow', 'country', 'none'],
])('190 die by %s, and all are answered (login: %s, affinity: %s)', async (how, login, affinity) => {
  const simulation = await start({ affinity });
  simulation.die(MOST, how);
  await simulation.run(3 * SECOND, simulation.traffic(login));
  expect(slowest(await simulation.finish())).toBeLessThan(4 * SECOND);
});

test.each(['drop', 'hollow'])('a country that dies by %s is refused in good time, and by name', async (how) => {
  const simulation = await start();
  simulation.die(
    IDS.filter((_, index) => LISTED[index].country === 'de'),
    how,
  );
  void simulation.visit('site.test', 'GET', 25 * SECOND, LOGINS.country);
  expect(await simulation.finish()).toMatchObject([{ refusal: 'the pool default has no live exit in DE' }]);
});

test('a session tries only two of the dead', async () => {
  const simulation = await start();
  simulation.die(IDS.slice(0, -10), 'hollow');
  void simulation.visit('site.test', 'GET', 30 * SECOND, { session: 'one' });
  expect(slowest(await simulation.finish())).toBeLessThan(15 * SECOND);
});

test('when all die, probes slow down, and the return is seen at once', async () => {
  const simulation = await start();
  simulation.die(IDS, 'drop');
  await simulation.run(10 * SECOND, simulation.traffic());
  const { probes, world } = simulation;
  await simulation.run(10 * SECOND, simulation.traffic());
  expect(simulation.probes - probes).toBeLessThanOrEqual(11);
  expect(simulation.probes - probes).toBeGreaterThan(5);
  world.change(IDS, { alive: true, hollow: false });
  const since = world.now;
  await simulation.run(2 * SECOND, simulation.traffic());
  expect(slowest((await simulation.finish()).filter(({ at }) => at >= since))).toBeLessThan(2 * SECOND);
});

test('with both health URLs down, connections still get past dead exits', async () => {
  const simulation = await start();
  for (const url of URLS) simulation.world.deadUrls.add(url);
  simulation.die(IDS.slice(0, 20), 'reset');
  await simulation.run(5 * SECOND, simulation.traffic('none', ['TLS']));
  expect(slowest(await simulation.finish())).toBeLessThan(6 * SECOND);
});
