import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { watchInvariants } from './invariants.js';
import { server, servers } from './setups.js';
import { settled, World } from './world.js';

const graded = (count) => servers(count, (index) => ({ latency: 100 + 5 * index }));
const quarantined = (world) =>
  [...world.state.health.records].flatMap(([id, { quarantine }]) => (quarantine?.until > world.now ? id : []));

describe('swaps', () => {
  test.each([
    [{ alive: false }, /it is down/, 0],
    [{ crashing: true }, /it is down/, 0],
    [{ cpu: 95 }, /over 90% CPU/, 5 * MINUTE],
    [{ memory: 1200 }, /of memory/, 5 * MINUTE],
    [{ latency: 800 }, /much slower than it was/, 0],
    [{ latency: 150, cpu: 50, memory: 900, downloads: 100 }, /score has stayed under 60/, 5 * MINUTE],
  ])('an exit with %j is replaced', (fault, reason, earliest) => {
    const world = watchInvariants(settled(graded(8), { exits: 2 })).change('s0', fault);
    expect(world.until(() => world.state.placement.failovers[0]?.outcome === 'done', 15 * MINUTE)).toBeGreaterThan(
      earliest,
    );
    expect(world.state.placement.failovers[0].reason).toMatch(reason);
    expect(world.serving).toEqual(['s1', 's2']);
  });

  test('a low score changes nothing while no candidate is better', () => {
    const world = settled(
      servers(6, (index) => ({ latency: index < 2 ? 100 : 2000 })),
      { exits: 2 },
    );
    expect(world.change('s0', { latency: 900 }).run(HOUR).state.placement.failovers).toEqual([]);
  });

  test('the three best are tested, and the old exit serves until the new one is proved', () => {
    const world = settled(graded(10), { exits: 1 }).change('s1', { startMs: 4 * SECOND });
    const since = world.now;
    world.command({ type: 'swap', target: 's0' });
    world.until(() => world.having('starting').length > 0);
    expect(world.effectsOf('scout', since)[0].candidates.map(({ upstream }) => upstream.id)).toEqual([
      's1',
      's2',
      's3',
    ]);
    expect(world.run(3 * SECOND).serving).toEqual(['s0']);
    expect(world.run(10 * SECOND).serving).toEqual(['s1']);
  });

  test('a successor that fails is rolled back and quarantined', () => {
    const world = watchInvariants(settled(graded(2), { exits: 1 })).change('s1', { failsAsExit: true });
    world.command({ type: 'swap', target: 's0' });
    world.until(() => world.state.placement.failovers[0]?.outcome === 'rolled back', MINUTE);
    expect([world.serving, quarantined(world)]).toEqual([['s0'], ['s1']]);
  });

  test('an optional swap spares the old exit when another has died meanwhile', () => {
    const world = watchInvariants(settled(graded(3), { exits: 2 }));
    world.change('s2', { startMs: 20 * SECOND }).change('s0', { cpu: 95 });
    world.until(() => world.having('starting').length > 0);
    expect(world.change('s1', { crashing: true }).run(MINUTE).serving).toEqual(['s0', 's2']);
  });

  test('a download holds a draining exit up to the deadline', () => {
    const world = settled(graded(3), { exits: 1 }, { swap: { drain: '10m' } }).change('s0', { downloads: 1 });
    world.command({ type: 'swap', target: 's0' });
    expect(world.run(9.9 * MINUTE).having('draining')).toEqual(['s0']);
    expect(world.run(30 * SECOND).told()).toMatch(/still draining after 10 min, which closes 1 connection/);
  });

  test('optional swaps keep their limits, which never hold up replacing the dead', () => {
    const world = watchInvariants(
      settled(
        servers(12, () => ({ cpu: 99 })),
        { exits: 4 },
      ),
    );
    expect(
      world
        .run(20 * MINUTE)
        .restart()
        .run(30 * MINUTE).state.placement.failovers,
    ).toHaveLength(3);
    const [victim] = world.serving;
    world.change(victim, { alive: false }).until(() => !world.serving.includes(victim));
    expect(world.until(() => world.serving.length === 4)).toBeLessThan(15 * SECOND);
  });

  test('a dead candidate is quarantined for longer each time', () => {
    const world = settled(
      servers(3, (index) => ({ alive: index < 2 })),
      { exits: 1 },
    ).run(8 * HOUR);
    const tries = world
      .effectsOf('scout')
      .filter(({ candidates }) => candidates.some(({ upstream }) => upstream.id === 's2'));
    const gaps = tries.slice(1).map(({ at }, index) => at - tries[index].at);
    expect(gaps.at(-1)).toBeGreaterThan(1.5 * gaps.at(-2));
    expect(gaps.at(-1)).toBeGreaterThan(HOUR);
  });

  test.each([
    ['host', { host: 'first.test' }],
    ['provider', { subscriptions: ['first'] }],
    ['multiplier', { multiplier: 3 }],
    ['data', { subscriptions: ['spent'] }],
    ['time', { subscriptions: ['expired'] }],
  ])('a slightly quicker candidate loses for its %s', (_, flaw) => {
    const listed = [
      server('first', { latency: 20, subscriptions: ['first'] }),
      server('flawed', flaw),
      server('plain', { latency: 115 }),
    ];
    const subscriptions = [
      { name: 'spent', usedBytes: 9, totalBytes: 9 },
      { name: 'expired', expiresAt: 1 },
    ];
    expect(settled(listed, { exits: 2 }, {}, { subscriptions }).run(HOUR).serving).toEqual(['first', 'plain']);
  });
});

describe('outages', () => {
  test('while everything fails nobody is quarantined, and one answer ends that', () => {
    const world = settled(graded(12)).change(
      graded(12).map(({ id }) => id),
      { alive: false },
    );
    expect(world.run(20 * MINUTE).told()).toMatch(/the uplink or the health URL/);
    expect([quarantined(world), world.state.placement.failovers]).toEqual([[], []]);
    world.change('s11', { alive: true });
    expect(world.until(() => world.serving.includes('s11'))).toBeLessThan(45 * SECOND);
    expect(world.state.uplink.outageSince).toBeUndefined();
  });

  test.each([3, 20, 120])('an outage of %i s replaces and cuts nothing, whenever it falls', (seconds) => {
    for (let offset = 0; offset < 30; offset += 2) {
      const world = settled(servers(8, (index) => ({ latency: 100 + 20 * index, downloads: 1 }))).run(offset * SECOND);
      const [since, before] = [world.now, world.exits.map(({ id }) => id)];
      world.uplink = false;
      world.run(seconds * SECOND).uplink = true;
      expect(world.run(2 * MINUTE).having('running'), world.told(since)).toHaveLength(4);
      expect(
        world.exits.map(({ id }) => id),
        world.told(since),
      ).toEqual(before);
    }
  });

  test('an exit in maintenance does not hide an outage', () => {
    const world = settled(graded(8)).hold('s0', 'maint').run(MINUTE);
    world.uplink = false;
    expect(world.run(2 * MINUTE).told()).toMatch(/the uplink or the health URL/);
  });

  test('a network change probes at once and clears the quarantines', () => {
    const world = settled(servers(8, (index) => ({ alive: index < 5 }))).run(2 * HOUR);
    expect(quarantined(world)).toHaveLength(3);
    world.deliver({ type: 'networkChanged' });
    expect(quarantined(world)).toEqual([]);
    expect(world.effectsOf('probe', world.now)).toHaveLength(4);
  });

  test('effects that were lost are made up for', () => {
    const world = settled(graded(8), { exits: 2 });
    world.loss = 1;
    world.deliver({ type: 'networkChanged' });
    world.command({ type: 'speedTest' });
    world.command({ type: 'swap', target: 's1' });
    world.loss = 0;
    world.change('s0', { alive: false }).run(3 * MINUTE);
    expect(world.serving).toHaveLength(2);
    expect(world.serving).not.toContain('s0');
    expect(world.state.health.speeds.has('s2')).toBe(true);
  });
});

describe('200 upstreams, 190 of them dead', () => {
  const started = () => new World(servers(200, (index) => ({ alive: index % 20 === 19, latency: 100 + index })));

  test('four exits serve within 20 s', () => {
    const world = started();
    expect(world.until(() => world.serving.length === 4)).toBeLessThan(20 * SECOND);
  });

  test.each([1, 4])('when %i die, replacements serve within 15 s of the verdict', (count) => {
    for (const age of [10 * SECOND, 20 * MINUTE]) {
      const world = started().run(age);
      const victims = world.serving.slice(0, count);
      world.change(victims, { alive: false }).until(() => world.having('down').length > 0);
      const replaced = () => world.serving.filter((id) => !victims.includes(id)).length === 4;
      expect(world.until(replaced)).toBeLessThan(15 * SECOND);
    }
  });
});

test("a record is stored under the release's names, and read from them", () => {
  const world = settled(
    servers(3, (index) => ({ alive: index < 2 })),
    { exits: 1 },
  ).run(HOUR);
  const record = world.state.health.records.get('s2');
  expect(world.restart().state.health.records.get('s2')).toEqual(record);
  const { quarantine, quarantines, ...rest } = record;
  expect(quarantines).toBeGreaterThan(0);
  expect(JSON.parse(world.store.get('server_health:s2'))).toEqual({
    ...rest,
    bench: quarantine,
    benchings: quarantines,
  });
});
