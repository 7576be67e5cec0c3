import { describe, expect, test } from 'vitest';
import { toStoredIntent } from '../../../src/cluster/deploy/intent-file.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { servers } from './setups.js';
import { settled } from './world.js';

const quarantined = ({ state }) => [...state.health.records].flatMap(([id, { quarantine }]) => (quarantine ? id : []));

describe.each([8 * HOUR, -HOUR, -400 * DAY])('when the clock jumps by %d ms', (byMs) => {
  test('nobody is quarantined while the network comes back, and a later death is noticed as soon as ever', () => {
    const world = settled(servers(6), { exits: 3 }).run(10 * MINUTE);
    const serving = world.serving;
    Object.assign(world.jump(byMs), { uplink: false }).run(12 * SECOND);
    world.watchers.push(() => expect(quarantined(world)).toEqual([]));
    expect(Object.assign(world, { uplink: true }).run(10 * MINUTE).serving).toEqual(serving);
    world.watchers.pop();
    world
      .change(serving[0], { alive: false })
      .until(() => world.serving.length === 3 && !world.serving.includes(serving[0]), MINUTE);
  });

  test('a drain keeps the time that it had left', () => {
    const world = settled(
      servers(3, () => ({ downloads: 1 })),
      { exits: 2 },
    );
    const { id } = world.exits[0];
    world.command({ type: 'drain', target: id });
    world.run(10 * MINUTE).jump(byMs);
    expect(world.until(() => !world.exits.some((exit) => exit.id === id)) / MINUTE).toBeCloseTo(20, 0);
  });

  test('while no supervisor runs, the next one is not stuck on its stored times', () => {
    const world = settled(servers(3), { exits: 2 });
    const [first, second] = world.serving;
    world
      .change(first, { alive: false })
      .run(2 * MINUTE)
      .change(first, { alive: true });
    world.save();
    world
      .jump(byMs, { noticed: false })
      .restart()
      .run(5 * MINUTE);
    world
      .change(second, { alive: false })
      .until(() => world.serving.includes(first) && !world.exitOf(second), 3 * MINUTE);
    expect(world.serving).toHaveLength(2);
  });
});

// This goes by values, so it also finds a stored time that clock.ts does not know of.
test.each([true, false])(
  'after the clock is set back (noticed: %s), nothing is stored for the far future',
  (noticed) => {
    const listed = servers(8, (index) => ({ alive: index < 6, address: `192.0.2.${index}` }));
    const world = settled(listed, { exits: 2, rotate: '20m' }).run(HOUR);
    world.command({ type: 'drain', target: world.serving[0] });
    world.command({ type: 'swap', target: world.serving[0] });
    world.jump(-400 * DAY, { noticed });
    (noticed ? world : world.restart()).save();
    const stored = [...world.store.values(), JSON.stringify(toStoredIntent(world.state.intent))].join();
    const times = stored.match(/(?<=:)\d{13}/g).map(Number);
    expect(times.length).toBeGreaterThan(50);
    expect(times.filter((at) => at > world.now + DAY)).toEqual([]);
  },
);
