import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { servers } from './setups.js';
import { settled, World } from './world.js';

const withLatencies = (...latencies) => servers(latencies.length, (index) => ({ latency: latencies[index] }));
const weightsOf = (world) => world.listed.map(({ id }) => world.exitOf(id).weight);

describe('objectives', () => {
  test.each([
    [{ objective: 'alive', maxRtt: '250ms' }, 4],
    [{ objective: 'qualified', maxRtt: '250ms' }, 2],
    [{ objective: 'qualified', maxRtt: '10ms', standby: false }, 4],
    [{ objective: 'least_ping' }, 1],
    [{ objective: 'least_ping', expected: 3 }, 3],
    [{ objective: 'least_ping', baselines: ['250ms', '500ms'] }, 2],
    [{ objective: 'least_ping', expected: 2, baselines: ['150ms', '450ms'] }, 3],
    [{ objective: 'least_ping', expected: 2, baselines: ['10ms'] }, 2],
  ])('%j has the best %i serve', (pool, count) => {
    const world = settled(withLatencies(100, 200, 400, 600), pool);
    expect(world.serving).toEqual(['s0', 's1', 's2', 's3'].slice(0, count));
  });

  test('least_load prefers the steadiest to the quickest', () => {
    const listed = servers(
      2,
      (index) =>
        [
          { latency: 100, jitter: 80 },
          { latency: 300, jitter: 2 },
        ][index],
    );
    expect(settled(listed, { objective: 'least_load' }).run(15 * MINUTE).serving).toEqual(['s1']);
  });

  test.each(['alive', 'qualified', 'least_ping', 'least_load'])('%s uses the last exit that lives', (objective) => {
    const world = settled(withLatencies(100, 4000), { objective });
    expect(world.change('s0', { alive: false }).run(MINUTE).serving).toEqual(['s1']);
  });

  test('a slow exit stands by, and joins while the others are full or dead', () => {
    const world = settled(servers(2, (index) => ({ mbps: [100, 2][index] })));
    expect(world.having('standby')).toEqual(['s1']);
    world.load.mbps = 95;
    expect(world.run(15 * SECOND).serving).toEqual(['s0', 's1']);
    world.load.mbps = 1;
    expect(world.run(2 * MINUTE).serving).toEqual(['s0']);
    expect(world.change('s0', { alive: false }).run(MINUTE).serving).toEqual(['s1']);
  });

  test('an exit stands by as soon as its first speed test shows it slow, though that test spoilt its first probes', () => {
    const world = new World(servers(2, (index) => ({ mbps: [2, 100][index], latency: 600 })));
    expect(world.until(() => world.having('standby').includes('s0'))).toBeLessThan(15 * SECOND);
  });

  test.each([1, 2])('with %i exits, the lower tier serves first and takes over again', (exits) => {
    const world = settled(
      servers(2, (tier) => ({ tier, latency: 300 - 200 * tier })),
      { exits },
    );
    expect(world.serving).toEqual(['s0']);
    expect(world.change('s0', { alive: false }).run(3 * HOUR).serving).toEqual(['s1']);
    world.change('s0', { alive: true });
    expect(world.until(() => world.serving.join() === 's0')).toBeLessThan(3 * MINUTE);
  });
});

describe('weights', () => {
  test.each([
    ['health_score', 100, 40],
    ['weighted_latency', 100, 50],
    ['least_connections', 100, 100],
    ['round_robin', 100, 100],
    ['random', 100, 100],
  ])('%s gives about %i and %i', (strategy, first, second) => {
    const listed = servers(
      2,
      (index) =>
        [
          { latency: 90, mbps: 50 },
          { latency: 190, mbps: 25 },
        ][index],
    );
    const [a, b] = weightsOf(settled(listed, { strategy }));
    expect(a).toBe(first);
    expect(Math.abs(b - second)).toBeLessThanOrEqual(second / 4);
  });

  test("the profile's own weight multiplies", () => {
    const listed = servers(2, (index) => ({ weight: [4, 1][index] }));
    expect(weightsOf(settled(listed, { strategy: 'round_robin' }))).toEqual([100, 25]);
  });

  test.each([100, 200, 400])('they settle under %i connections', (connections) => {
    const world = settled(
      servers(4, (index) => ({ mbps: 80 - 15 * index, jitter: 10 })),
      { exits: 4 },
    );
    world.load.connections = connections;
    world.run(20 * MINUTE);
    const seen = new Set();
    world.watchers.push(() => seen.add(weightsOf(world).join()));
    world.run(HOUR);
    expect(seen.size).toBe(1);
  });
});

describe('measuring', () => {
  test('new exits have their speed tested soon, one at a time', () => {
    const tests = settled(servers(4, () => ({ mbps: 2 }))).effectsOf('speedTest');
    expect(tests.map(({ exit }) => exit.upstream.id).sort()).toEqual(['s0', 's1', 's2', 's3']);
    for (const [index, { at }] of tests.slice(1).entries())
      expect(at).toBeGreaterThanOrEqual(tests[index].at + tests[index].ms);
  });

  test.each([
    [0, 'test', 2],
    [45, 'traffic', 1],
  ])('with %i Mbit/s of traffic, the hourly figure comes from %s', (mbps, source, tests) => {
    const world = settled(servers(1));
    world.load.mbps = mbps;
    world.run(HOUR);
    expect(world.effectsOf('speedTest')).toHaveLength(tests);
    expect(world.state.health.speeds.get('s0').latest).toMatchObject({ source, mbps: 50 });
  });

  test('a speed test that fills the link ejects nobody', () => {
    const url = ['http://a.test/', 'http://b.test/', 'http://c.test/'];
    const world = settled(
      servers(2, () => ({ mbps: 0.5, latency: 900 })),
      {},
      { speedTest: { url } },
    );
    world.watchers.push(() => expect([...world.cluster.cores.values()].filter(({ down }) => down)).toEqual([]));
    expect(world.run(3 * HOUR).told()).not.toMatch(/is down|stands by/);
  });

  test('the daily budget counts tests that a restart cut short', () => {
    const world = settled(servers(1), {}, { speedTest: { maxSize: '1MB', dailyBudget: '3MB' } });
    const interrupted = () => (world.command({ type: 'speedTest' }), world.restart());
    interrupted();
    interrupted();
    expect(interrupted).toThrow(/used up/);
  });

  test('an idle healthy exit makes at most 3,500 probes a day', () => {
    const world = settled(
      servers(1, () => ({ jitter: 60 })),
      {},
      {},
      { idleStep: 15 * SECOND },
    ).run(DAY);
    expect(world.probes.get('s0')).toBeGreaterThan(2800);
    expect(world.probes.get('s0')).toBeLessThanOrEqual(3500);
  });
});

describe('scaling', () => {
  const exits = { min: 2, max: 6 };

  test('is quick up, and slow down by draining', () => {
    const world = settled(servers(10), { exits });
    world.load.connections = 1000;
    expect(world.until(() => world.serving.length === 6)).toBeLessThan(15 * SECOND);
    world.load.connections = 0;
    for (const count of [5, 4, 3, 2])
      expect(world.until(() => world.serving.length === count)).toBeGreaterThanOrEqual(5 * MINUTE);
    expect(world.having('draining')).toHaveLength(1);
    expect(world.run(HOUR).exits).toHaveLength(2);
  });

  test.each([
    [{ cpu: 85 }, { cpuAbove: true }],
    [{ memory: 600 }, { memoryAbove: true }],
  ])('follows %j only when asked', (usage, scale) => {
    const grown = (pool) =>
      settled(
        servers(10, () => usage),
        pool,
      ).run(MINUTE).exits.length > 2;
    expect([grown({ exits }), grown({ exits, scale })]).toEqual([false, true]);
  });
});
