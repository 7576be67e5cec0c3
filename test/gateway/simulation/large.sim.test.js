/** A pool of 200 exits, most or all of which die at once. */
import { Simulation, URLS } from './simulation.js';
import { describe, expect, test, vi } from 'vitest';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { servers } from '../../supervisor/policy/setups.js';

const LISTED = servers(200, (index) => ({ latency: 80, country: ['us', 'de', 'jp'][index % 3] }));
const IDS = LISTED.map(({ id }) => id);
const MOST = IDS.filter((_, index) => index % 20 !== 7);
const LOGINS = { none: {}, country: { country: 'de' } };

async function start({ affinity = 'none', seed = 1 } = {}) {
  const listed = structuredClone(LISTED);
  const simulation = await Simulation.start(listed, { pools: { default: { exits: 'all', affinity } } }, { seed });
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

test.each([1, 2, 3, 4])('a session tries only two of the dead, seed %i', async (seed) => {
  const simulation = await start({ seed });
  simulation.die(IDS.slice(0, -10), 'hollow');
  void simulation.visit('site.test', 'GET', 30 * SECOND, { session: 'one' });
  expect(slowest(await simulation.finish())).toBeLessThan(13 * SECOND);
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

test.each([10 * SECOND, 10 * MINUTE])(
  'a country that is back after %i ms serves as soon as it is asked for',
  async (ms) => {
    const simulation = await start();
    const german = IDS.filter((_, index) => LISTED[index].country === 'de');
    simulation.die(german, 'drop');
    await simulation.run(10 * SECOND, simulation.traffic('country'));
    await simulation.run(ms);
    simulation.world.change(german, { alive: true, hollow: false });
    const since = simulation.world.now;
    await simulation.run(2 * SECOND, simulation.traffic('country', ['TLS']));
    expect(slowest((await simulation.finish()).filter(({ at }) => at >= since))).toBeLessThan(4 * SECOND);
  },
);

test('a country that stays dead is probed less and less, however often it is asked for', async () => {
  const simulation = await start();
  simulation.die(
    IDS.filter((_, index) => LISTED[index].country === 'de'),
    'drop',
  );
  await simulation.run(2 * MINUTE, simulation.traffic('country'));
  const { probes, world } = simulation;
  const since = world.now;
  await simulation.run(MINUTE, simulation.traffic('country'));
  // Each look probes three of the dead, and two others to see that the health URL is up.
  expect(simulation.probes - probes).toBeLessThanOrEqual(6 * 5);
  await simulation.run(SECOND);
  expect(simulation.visits.filter(({ at, refusal }) => at >= since && refusal)).toHaveLength(600);
});

describe('while the supervisor hears nothing', () => {
  const GERMAN = IDS.filter((_, index) => LISTED[index].country === 'de');
  const ask = (simulation) => simulation.traffic('country', ['TLS']);
  const stopSupervisor = ({ world }) => vi.spyOn(world, 'post').mockImplementation(() => {});

  test("a country's exits that the gateway took out come back", async () => {
    const simulation = await start();
    stopSupervisor(simulation);
    simulation.die(GERMAN, 'drop');
    await simulation.run(15 * SECOND, ask(simulation));
    simulation.world.change(GERMAN, { alive: true });
    await simulation.run(2 * SECOND);
    const since = simulation.world.now;
    await simulation.run(SECOND, ask(simulation));
    expect(slowest((await simulation.finish()).filter(({ at }) => at >= since))).toBeLessThan(2 * SECOND);
  });

  test('those that only it can put back hold no request for long', async () => {
    const simulation = await start();
    simulation.die(GERMAN, 'drop');
    await simulation.run(MINUTE, ask(simulation));
    stopSupervisor(simulation);
    simulation.world.change(GERMAN, { alive: true });
    await simulation.run(20 * SECOND, ask(simulation));
    const since = simulation.world.now;
    void simulation.visit(...ask(simulation)());
    await simulation.finish();
    expect(simulation.world.now - since).toBeLessThan(SECOND);
  });
});

test.each([1, 2])("with %i health URLs down and no supervisor, HAProxy's check moves no session", async (count) => {
  const simulation = await start();
  const visit = () => simulation.visit('site.test', 'TLS', 15 * SECOND, { session: 'one' });
  await visit();
  const [{ carrier }] = await simulation.finish();
  const { world } = simulation;
  vi.spyOn(world, 'post').mockImplementation(() => {});
  for (const url of URLS.slice(0, count)) world.deadUrls.add(url);
  [...world.cluster.cores.values()].find(({ server }) => server.id === carrier).down = true;
  await simulation.pools.askHaproxy();
  void visit();
  expect(await simulation.finish()).toMatchObject([{ carrier }, { carrier }]);
});

test("a session's attempts that end together leave it another", async () => {
  const simulation = await start();
  const [{ world }, until] = [simulation, simulation.world.now + 2 * SECOND];
  simulation.sites.set('site.test', () => (world.now < until ? { how: 'reset', delayMs: until - world.now } : {}));
  void simulation.visit('site.test', 'TLS', 15 * SECOND, { session: 'one' });
  expect(slowest(await simulation.finish())).toBeLessThan(3 * SECOND);
});

test.each([2, 3, 4, 5])("a session's GET is sent again though its exit is back after %i s", async (seconds) => {
  const simulation = await start();
  const visit = () => simulation.visit('site.test', 'GET', 15 * SECOND, { session: 'one' });
  await visit();
  const [{ carrier }] = await simulation.finish();
  simulation.die([carrier], 'drop');
  void visit();
  await simulation.run(seconds * SECOND);
  simulation.world.change([carrier], { alive: true });
  expect(slowest(await simulation.finish())).toBeLessThan(12 * SECOND);
});

describe('with both health URLs down', () => {
  async function startBlind() {
    const simulation = await start();
    for (const url of URLS) simulation.world.deadUrls.add(url);
    return simulation;
  }

  test.each(['drop', 'reset', 'hollow'])('plain GETs get past exits that die by %s', async (how) => {
    const simulation = await startBlind();
    simulation.die(IDS.slice(0, 100), how);
    await simulation.run(5 * SECOND, simulation.traffic('none', ['GET']));
    expect(slowest(await simulation.finish())).toBeLessThan(10 * SECOND);
  });

  test.each(['TLS', 'GET'])('a session with a %s leaves its dead exit, and stays in its country', async (kind) => {
    const simulation = await startBlind();
    const visit = () => simulation.visit('site.test', kind, 30 * SECOND, { session: 'one', country: 'de' });
    await visit();
    const [{ carrier }] = await simulation.finish();
    simulation.die([carrier], 'drop');
    void visit();
    expect(slowest(await simulation.finish())).toBeLessThan(12 * SECOND);
    const carriers = [...simulation.visits, ...simulation.siteProbes].map((each) => LISTED[IDS.indexOf(each.carrier)]);
    expect(new Set(carriers.map(({ country }) => country))).toEqual(new Set(['de']));
  });

  test('a session leaves a country that has died, if its login names none', async () => {
    const simulation = await startBlind();
    const visit = () => simulation.visit('site.test', 'GET', 30 * SECOND, { session: 'one' });
    await visit();
    const [{ carrier }] = await simulation.finish();
    const { country } = LISTED[IDS.indexOf(carrier)];
    simulation.die(
      IDS.filter((_, index) => LISTED[index].country === country),
      'drop',
    );
    void visit();
    expect(slowest(await simulation.finish())).toBeLessThan(20 * SECOND);
  });

  test.each([
    ['drop', 0],
    ['reset', 0],
    ['drop', MINUTE],
  ])('a country that died by %s serves again when it is back, %i ms after they went', async (how, blindMs) => {
    const simulation = await start();
    const german = IDS.filter((_, index) => LISTED[index].country === 'de');
    simulation.die(german, how);
    await simulation.run(15 * SECOND, simulation.traffic('country'));
    for (const url of URLS) simulation.world.deadUrls.add(url);
    await simulation.run(blindMs, simulation.traffic());
    simulation.world.change(german, { alive: true });
    await simulation.run(blindMs / 10 + 5 * SECOND, simulation.traffic('country'));
    const since = simulation.world.now;
    await simulation.run(30 * SECOND, simulation.traffic('country'));
    expect(slowest((await simulation.finish()).filter(({ at }) => at >= since))).toBeLessThan(2 * SECOND);
  });

  test.each([
    ['silent', () => ({ how: 'silent' })],
    ['resetting', () => ({ how: 'reset' })],
    ['choosy', (server) => (IDS.indexOf(server) % 2 ? { how: 'silent' } : {})],
    ['lossy', () => (Math.random() < 0.3 ? { how: 'reset' } : {})],
    ['slow', () => ({ delayMs: 500 + 4000 * Math.random() })],
  ])('a %s site costs no exit its place, and gets no GET twice', async (_, treatment) => {
    const simulation = await startBlind();
    simulation.sites.set('site0.test', treatment);
    const others = simulation.traffic('none', ['GET']);
    await simulation.run(MINUTE, () => (Math.random() < 0.5 ? ['site0.test', 'GET'] : others()));
    expect((await simulation.finish()).filter(({ arrivals }) => arrivals !== 1)).toEqual([]);
    expect(simulation.world.serving).toHaveLength(IDS.length);
  });
});

test("a site's answer puts back an exit that was dead, and not one that forged the health URL's", async () => {
  const simulation = await start();
  const { world } = simulation;
  const exits = world.exits.slice(0, 2);
  const ids = exits.map(({ upstream }) => upstream.id);
  simulation.die(ids, 'reset');
  world.change([ids[1]], { forges: true });
  const report = (news) => exits.forEach(({ id }) => world.post({ type: 'reported', report: { ...news, exit: id } }));
  report({ type: 'ejected', reason: 'a probe failed' });
  await simulation.run(20 * SECOND);
  for (const url of URLS) world.deadUrls.add(url);
  await simulation.run(2 * MINUTE, simulation.traffic('none', ['TLS']));
  report({ type: 'restored', bySite: true });
  await simulation.run(SECOND);
  expect(ids.filter((id) => world.serving.includes(id))).toEqual([ids[0]]);
});

test('while a health URL answers, no site is probed', async () => {
  const simulation = await start();
  simulation.die(IDS.slice(0, 100), 'drop');
  simulation.sites.set('site1.test', () => ({ how: 'silent' }));
  await simulation.run(20 * SECOND, simulation.traffic());
  expect(simulation.siteProbes).toEqual([]);
});
