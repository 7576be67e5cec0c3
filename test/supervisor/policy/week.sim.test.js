import { expect, test, vi } from 'vitest';
import { ExitpoolError } from '../../../src/lib/errors.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { watchInvariants } from './invariants.js';
import { seeded } from '../../lab/seeded.js';
import { servers } from './setups.js';
import { World } from './world.js';

// A week is all computing, so a busy machine stretches it.
vi.setConfig({ testTimeout: 5 * MINUTE });

const SEEDS = (process.env.SIMULATION_SEEDS ?? '1,2,3').split(',').map(Number);
const POOLS = [
  { default: { exits: { min: 3, max: 6 } } },
  { default: { exits: { min: 2, max: 4 }, objective: 'least_ping', expected: 2 }, other: { exits: 1 } },
  { default: { exits: { min: 2, max: 5 }, objective: 'alive', strategy: 'weighted_latency' } },
];
const COUNTRIES = ['jp', 'us', 'de', 'jp', undefined];

function variedServers(count, random, traits = () => ({})) {
  return servers(count, (index) => {
    const latency = 40 + 500 * random() ** 2;
    return {
      latency,
      jitter: latency / 10,
      mbps: 5 + 95 * random(),
      startMs: 200 + 5000 * random() ** 4,
      country: COUNTRIES[index % COUNTRIES.length],
      address: `192.0.2.${index % 20}`,
      ...traits(index),
    };
  });
}

function bringTrouble(world, random) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const inUse = () => world.servers.get(pick(world.exits)?.upstream.id) ?? pick(world.listed);
  const every = (mean, action) =>
    world.after(-Math.log(1 - random()) * mean, () => {
      action();
      every(mean, action);
    });
  const spell = (subject, key, value, longest) => {
    const before = subject[key];
    if (before === value) return;
    subject[key] = value;
    world.after(longest * random() ** 2, () => (subject[key] = before));
  };
  const all = world.listed;
  every(2 * HOUR, () => spell(inUse(), 'alive', false, 6 * HOUR));
  every(30 * MINUTE, () => spell(pick(all.slice(0, 4)), 'alive', false, 3 * MINUTE));
  every(3 * HOUR, () => spell(inUse(), 'latency', 1500, 2 * HOUR));
  every(8 * HOUR, () => spell(inUse(), 'crashing', true, 20 * MINUTE));
  every(6 * HOUR, () => spell(pick(all), 'failsAsExit', true, 6 * HOUR));
  every(4 * HOUR, () => spell(inUse(), 'downloads', 2, 2 * HOUR));
  every(DAY, () => world.exits.forEach(({ upstream }) => spell(world.servers.get(upstream.id), 'cpu', 99, 3 * HOUR)));
  every(12 * HOUR, () => spell(world, 'uplink', false, 10 * MINUTE));
  every(DAY, () => world.deliver({ type: 'networkChanged' }));
  every(2 * HOUR, () => (world.load = { connections: 300 * random() ** 3, mbps: 150 * random() ** 3 }));
  every(5 * HOUR, () => world.restart());
  every(8 * HOUR, () => world.reload({ listed: all.filter(() => random() < 0.9) }));
  every(6 * HOUR, () => {
    try {
      world.command({ type: pick(['swap', 'drain', 'speedTest']), target: pick(world.exits).id });
    } catch (error) {
      if (!(error instanceof ExitpoolError)) throw error;
    }
  });
  // The worst moment for a restart is when something is under way.
  world.watchers.push((effects) => {
    const begun = effects.some(({ type, message }) => type === 'speedTest' || message?.startsWith('starting'));
    if (begun && random() < 0.05) world.after(1, () => world.restart());
  });
}

test.each(SEEDS)('a troubled week holds the invariants (seed %i)', (seed) => {
  const random = seeded(seed);
  const listed = variedServers(24, random, (index) => ({ alive: index < 18, tier: seed % 2 && index > 4 ? 1 : 0 }));
  const settings = { pools: POOLS[seed % POOLS.length], scout: { perHour: 40 }, speedTest: { dailyBudget: '40MB' } };
  const world = watchInvariants(new World(listed, settings, { seed, idleStep: MINUTE }));
  world.loss = 0.02;
  bringTrouble(world, random);
  world.run(7 * DAY);

  // The week must have put each rule to work, up to its last day.
  const week = world.told();
  for (const happened of [
    /is down/,
    /has used over/,
    /scaling up/,
    /scaling down/,
    /no exit answers/,
    /used up/,
    /keeping to/,
  ])
    expect(week).toMatch(happened);
  for (const type of ['probe', 'scout', 'speedTest']) expect(world.effectsOf(type, world.now - DAY)).not.toEqual([]);
});

test.each(SEEDS)('so does a troubled day of a pool that rotates over distinct addresses (seed %i)', (seed) => {
  const random = seeded(seed);
  const listed = variedServers(24, random, (index) => ({ alive: index % 6 > 0 }));
  const settings = { pools: { default: { exits: 4, distinct: true, rotate: '20m' } }, speedTest: false };
  const world = watchInvariants(new World(listed, settings, { seed, idleStep: MINUTE }));
  world.loss = 0.02;
  bringTrouble(world, random);
  expect(world.run(DAY).told(world.now - 2 * HOUR)).toMatch(/takes over, as the pool rotates/);
});

test.each(SEEDS)('a steady world causes no change (seed %i)', (seed) => {
  const settings = { pools: POOLS[seed % POOLS.length] };
  const listed = variedServers(24, seeded(seed), (index) => ({ alive: index % 4 > 0 }));
  const world = watchInvariants(new World(listed, settings, { seed, idleStep: 30 * SECOND }));
  world.load = { connections: 60, mbps: 3 };
  world.run(4 * HOUR);
  // An exit's timing is no decision: it is stretched for the gateway during every speed test.
  const decisions = () => JSON.stringify(world.state.intent, (key, value) => (key === 'timing' ? undefined : value));
  const [since, intent] = [world.now, decisions()];
  const seen = new Set();
  world.watchers.push(() => seen.add(decisions()));
  world.run(12 * HOUR);
  expect(world.told(since)).toBe('');
  expect([...seen]).toEqual([intent]);
});
