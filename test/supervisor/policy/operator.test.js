import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { server, servers } from './setups.js';
import { settled } from './world.js';

const POOL = { exits: { min: 2, max: 4 } };
const cluster = () =>
  settled(
    servers(6, (index) => ({ latency: [20, 100, 110, 120, 130, 2000][index] })),
    POOL,
  );
const idsOf = (world) => world.exits.map(({ id }) => id);

describe('a reload', () => {
  test('that renames every server, like a restart, moves no exit', () => {
    const world = cluster();
    const [since, before] = [world.now, idsOf(world)];
    world.reload({ listed: world.listed.map((each) => ({ ...each, name: `new ${each.id}` })).reverse() });
    expect(idsOf(world.run(MINUTE).restart().run(MINUTE))).toEqual(before);
    expect(world.exitOf('s0').upstream.name).toBe('new s0');
    expect(world.told(since)).toBe('');
  });

  test('replaces only the exit whose upstream has gone, successor first', () => {
    const world = cluster();
    const kept = world.exitOf('s1').id;
    world.watchers.push(() => expect(world.serving).toHaveLength(2));
    expect(world.reload({ listed: world.listed.slice(1) }).run(MINUTE).serving).toEqual(['s1', 's2']);
    expect(world.exitOf('s1').id).toBe(kept);
  });

  test('gives new settings a new core on the same upstream', () => {
    const world = cluster();
    world.watchers.push(() => expect(world.serving).toEqual(['s0', 's1']));
    world.reload({ settings: { ...world.settings, health: { url: 'http://other.test/' } } }).run(MINUTE);
    expect(idsOf(world)).toEqual(['e3', 'e4']);
  });

  describe('whose new cores fail', () => {
    const failing = (settings = { health: { url: 'http://other.test/' } }) => {
      const world = cluster();
      for (const each of world.listed) each.failsNewCores = true;
      return world.reload({ settings: { ...world.settings, ...settings } });
    };

    test('leaves the working exits in service, and soon stops trying until the next reload', () => {
      const world = failing();
      world.watchers.push(() => expect(world.serving).toEqual(['s0', 's1']));
      expect(idsOf(world.run(2 * HOUR))).toEqual(['e1', 'e2']);
      const { exitsStarted } = world.state.intent;
      expect(exitsStarted).toBeLessThanOrEqual(10);
      expect(world.run(12 * HOUR).state.intent.exitsStarted).toBe(exitsStarted);
      world.change(['s0', 's1'], { failsNewCores: false }).reload().run(MINUTE);
      expect(idsOf(world)).toEqual([`e${exitsStarted + 1}`, `e${exitsStarted + 2}`]);
    });

    test('takes effect by itself when the fault soon passes', () => {
      const world = failing().run(30 * SECOND);
      expect(idsOf(world.change(['s0', 's1'], { failsNewCores: false }).run(2 * MINUTE))).toEqual(['e5', 'e6']);
    });

    test('still finds out when an exit that HAProxy can no longer check dies', () => {
      const world = failing().run(2 * HOUR);
      world.change('s0', { failsAsExit: true }).run(2 * MINUTE);
      expect(world.serving).not.toContain('s0');
    });

    test('does not keep a direct exit whose guard is out of date', () => {
      const world = cluster().change('s0', { failsNewCores: true });
      world.exitOf('s0').settings.adminPort = 1;
      expect(idsOf(world.reload().run(MINUTE))).not.toContain('e1');
    });
  });

  test('adds and removes a pool without touching the other', () => {
    const world = cluster();
    const { settings } = world;
    world.reload({ settings: { pools: { default: POOL, other: { exits: 1 } } } }).run(MINUTE);
    expect(idsOf(world)).toEqual(['e1', 'e2', 'e3']);
    expect(idsOf(world.reload({ settings }).run(MINUTE))).toEqual(['e1', 'e2']);
  });

  test('to one dead upstream does not start core after core', () => {
    const world = settled(servers(1), { exits: 1 });
    world.reload({ listed: [server('dead', { alive: false })] }).run(HOUR);
    expect(world.state.intent.exitsStarted).toBeLessThan(5);
    expect(world.change('dead', { alive: true }).run(MINUTE).serving).toEqual(['dead']);
  });
});

describe.each([0, 30 * SECOND])("an operator's choice, with a restart %i ms later", (delay) => {
  const after = (command, world = cluster()) => {
    world.command(command);
    return world
      .run(delay)
      .restart()
      .run(40 * MINUTE);
  };

  test.each(['drain', 'swap'])('%s sets the upstream aside for an hour', (type) => {
    const world = after({ type, target: 's0' });
    expect(world.serving).toEqual(['s1', 's2']);
    expect(world.state.overrides.bans.has('s0')).toBe(true);
    expect(world.run(30 * MINUTE).state.overrides.bans.size).toBe(0);
  });

  test('ban lasts until unban', () => {
    const world = after({ type: 'ban', target: 's0' }).change(['s1', 's2', 's3', 's4', 's5'], { alive: false });
    expect(world.run(HOUR).serving).toEqual([]);
    world.command({ type: 'unban', target: 's0' });
    expect(world.run(MINUTE).serving).toEqual(['s0']);
  });

  test('pin keeps a poor upstream in service, even through its death', () => {
    const world = after({ type: 'pin', target: 's5' });
    expect(world.serving).toEqual(['s0', 's5']);
    expect(world.change('s5', { alive: false }).run(10 * MINUTE).serving).toEqual(['s0', 's1']);
    expect(world.change('s5', { alive: true }).run(MINUTE).serving).toEqual(['s0', 's5']);
  });

  test('scale outlasts an idle spell', () => {
    expect(after({ type: 'scale', pool: 'default', by: 1 }).exits).toHaveLength(3);
  });

  test('strategy holds until the profile names another', () => {
    const world = after({ type: 'strategy', pool: 'default', strategy: 'round_robin' });
    expect(world.exits.map(({ weight }) => weight)).toEqual([100, 100]);
    world.reload({ settings: { pools: { default: { ...POOL, strategy: 'random' } } } });
    expect(world.state.intent.pools[0].strategy).toBe('random');
  });

  test.each(['drain', 'maint'])("%s on HAProxy's page holds until ready", (hold) => {
    const world = cluster()
      .hold('s0', hold)
      .run(delay)
      .restart()
      .run(40 * MINUTE);
    expect([world.serving, world.exitOf('s0').hold]).toEqual([['s1', 's2'], hold]);
    expect(world.hold('s0', 'ready').run(MINUTE).serving).toEqual(['s0', 's1']);
  });
});

test("a hold on HAProxy's page outlasts the exit's death", () => {
  const world = cluster()
    .hold('s0', 'drain')
    .change('s0', { alive: false })
    .run(5 * MINUTE);
  expect(world.change('s0', { alive: true }).run(MINUTE).exitOf('s0')).toMatchObject({ hold: 'drain', weight: 0 });
});
