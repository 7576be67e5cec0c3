import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../src/lib/units.ts';
import { fallbackOf } from '../../../src/cluster/topology/fallback.ts';
import { watchInvariants } from './invariants.js';
import { server, setupOf } from './setups.js';
import { settled } from './world.js';

/** Servers jp0, jp1 and so on, with these round trips. */
const placed = (country, latencies, traits) =>
  latencies.map((latency, index) => server(`${country}${index}`, { country, latency, ...traits }));
const countries = (world) => [...new Set(world.serving.map((id) => id.slice(0, 2)))];
const start = (listed, pool) =>
  watchInvariants(settled(listed, { exits: 3, objective: 'alive', ...pool }, {}, { idleStep: 15_000 }));

describe('a pool keeps to one country', () => {
  const mixed = () => [...placed('hk', [20]), ...placed('us', [30, 40]), ...placed('jp', [150, 160, 170, 180])];

  test('from a cold start, though quicker servers are elsewhere, and through a restart', () => {
    const world = start(mixed());
    expect(world.serving).toEqual(['jp0', 'jp1', 'jp2']);
    world.run(2 * HOUR).restart();
    expect(world.run(2 * HOUR).state.intent.exitsStarted).toBe(3);
  });

  test('unless sameCountry is off', () => {
    expect(start(mixed(), { sameCountry: false }).serving).toEqual(['hk0', 'us0', 'us1']);
  });

  test('when an exit dies', () => {
    const world = start(mixed()).change('jp0', { alive: false });
    expect(world.run(5 * MINUTE).serving).toEqual(['jp1', 'jp2', 'jp3']);
  });

  test('fills from others while it has too few, and comes back', () => {
    const world = start(mixed()).change(['jp0', 'jp3'], { alive: false });
    world.until(() => world.serving.includes('hk0'));
    expect(world.serving).toEqual(['hk0', 'jp1', 'jp2']);
    expect(world.run(MINUTE).told()).toMatch('jp no longer has enough good upstreams');
    world.change('jp0', { alive: true }).until(() => countries(world).join() === 'jp', 2 * HOUR);
    expect(world.told()).toMatch('as the pool keeps to jp');
  });

  test('moves as one when its home dies', () => {
    const world = start([
      ...placed('jp', [50, 50, 50]),
      ...placed('us', [100, 120, 140]),
      ...placed('de', [110, 130, 150]),
    ]);
    expect(countries(world)).toEqual(['jp']);
    world.run(HOUR).change(['jp0', 'jp1', 'jp2'], { alive: false });
    expect(world.run(3 * MINUTE).serving).toEqual(['us0', 'us1', 'us2']);
    world.change(['jp0', 'jp1', 'jp2'], { alive: true });
    expect(world.run(3 * HOUR).serving).toEqual(['us0', 'us1', 'us2']);
  });

  test('leaves a home that answers, but beyond maxRtt', () => {
    const world = start([...placed('jp', [50, 50, 50]), ...placed('us', [200, 200, 200])], { maxRtt: '1s' });
    expect(countries(world)).toEqual(['jp']);
    world.change(['jp0', 'jp1', 'jp2'], { latency: 2000 });
    expect(world.run(2 * HOUR).serving).toEqual(['us0', 'us1', 'us2']);
  });

  test('within its lowest tier, though a higher one answers first', () => {
    const lowest = [...placed('hk', [200]), ...placed('us', [300, 300, 300])];
    expect(start([...placed('jp', [20, 20, 20], { tier: 1 }), ...lowest]).serving).toEqual(['us0', 'us1', 'us2']);
  });
});

test('a successor has the same address if it can, else the same country', () => {
  const listed = [
    server('first', { country: 'jp', address: '192.0.2.1', latency: 100 }),
    server('twin', { country: 'jp', address: '192.0.2.1', latency: 160 }),
    server('neighbour', { country: 'jp', address: '192.0.2.2', latency: 140 }),
    server('abroad', { country: 'us', address: '192.0.2.3', latency: 120 }),
  ];
  // An address is known only of an upstream that has had an exit.
  const pool = (exits) => ({ exits, sameCountry: false });
  const world = settled(listed, pool(4)).reload({ settings: { pools: { default: pool(1) } } });
  expect(world.run(10 * MINUTE).serving).toEqual(['first']);
  const successorOf = (id) => world.change(id, { alive: false }).run(3 * MINUTE).serving;
  expect(['first', 'twin', 'neighbour'].map(successorOf)).toEqual([['twin'], ['neighbour'], ['abroad']]);
});

test.each([
  ['jp', ['kr', 'sg', 'de']],
  ['tr', ['ae', 'gr', 'de']],
  ['gr', ['de', 'tr', 'ae']],
])('the region of %s begins %j', (country, nearest) => {
  const codes = ['us', 'de', 'sg', 'gr', 'ae', 'kr', 'tr', 'jp'];
  const pools = Object.fromEntries(codes.map((code) => [code, { match: { country: code }, fallback: 'region' }]));
  const order = fallbackOf(setupOf({ pools }, []).config, country, []).order.filter((name) => name !== 'region');
  expect(order.toSorted()).toEqual(codes.filter((code) => code !== country).sort());
  expect(order.filter((code) => nearest.includes(code))).toEqual(nearest);
  expect(order[0]).toBe(nearest[0]);
});
