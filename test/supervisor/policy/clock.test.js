import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { servers } from './setups.js';
import { settled } from './world.js';

const benched = ({ state }) => [...state.records].flatMap(([id, { bench }]) => (bench ? id : []));

describe.each([8 * HOUR, -HOUR, -400 * DAY])('when the clock jumps by %d ms', (byMs) => {
  test('nobody is benched while the network comes back, and a later death is noticed as soon as ever', () => {
    const world = settled(servers(6), { exits: 3 }).run(10 * MINUTE);
    const serving = world.serving;
    Object.assign(world.jump(byMs), { uplink: false }).run(12 * SECOND);
    world.watchers.push(() => expect(benched(world)).toEqual([]));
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
