import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../src/lib/units.ts';
import { fillUntested, resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { isLive } from '../../../src/cluster/topology/intent.ts';
import { watchInvariants } from './invariants.js';
import { servers } from './setups.js';
import { settled } from './world.js';

/** Servers that come out at these addresses, the quickest first. */
const behind = (...hosts) =>
  servers(hosts.length, (index) => ({ address: `192.0.2.${hosts[index]}`, latency: 50 + 10 * index }));
const addresses = (world) => world.serving.map((id) => Number(world.servers.get(id).address.split('.')[3])).sort();
const start = (listed, pool) => watchInvariants(settled(listed, { objective: 'alive', ...pool }));

/** The upstreams that are given an exit from now on, in order. */
function startsIn(world) {
  const seen = new Set(world.exits.map(({ id }) => id));
  const starts = [];
  world.watchers.push(() => {
    for (const { id, upstream } of world.exits.filter((exit) => !seen.has(exit.id))) {
      seen.add(id);
      starts.push(upstream.id);
    }
  });
  return starts;
}

describe('distinct', () => {
  test('replaces exits that share an address, and remembers them through a restart', () => {
    const world = start(behind(1, 1, 1, 2, 2, 3), { exits: 3, distinct: true }).run(5 * MINUTE);
    expect(addresses(world)).toEqual([1, 2, 3]);
    const starts = startsIn(world);
    world.restart().run(2 * HOUR);
    expect(starts).toEqual([]);
  });

  test.each([3, 8])('runs fewer than %i exits rather than twins, and a twin follows a dead exit', (exits) => {
    const world = start(behind(1, 1, 2, 2), { exits, distinct: true }).run(5 * MINUTE);
    expect(addresses(world)).toEqual([1, 2]);
    const starts = startsIn(world);
    world.run(HOUR);
    expect(starts).toEqual([]);
    world.change(world.serving, { alive: false });
    expect(addresses(world.run(5 * MINUTE))).toEqual([1, 2]);
    expect(world.serving.map((id) => world.servers.get(id).alive)).toEqual([true, true]);
  });

  test('starts no two that are known to be twins', () => {
    const world = settled(behind(1, 2, 2, 3), { exits: 4 });
    const resize = (exits) => world.reload({ settings: { pools: { default: { exits, distinct: true } } } });
    resize(1).run(10 * MINUTE);
    const starts = startsIn(world);
    expect(addresses(resize(3).run(5 * MINUTE))).toEqual([1, 2, 3]);
    expect(starts).toHaveLength(2);
  });
});

describe('rotate', () => {
  test('goes round the least recently used, past the swap limits and through a restart', () => {
    const world = start(behind(1, 2, 3, 4, 5, 6, 7), { exits: 2, rotate: '5m' });
    const starts = startsIn(world);
    world.watchers.push(() => expect(world.exits.filter(isLive).length).toBeGreaterThanOrEqual(2));
    world.run(21 * MINUTE).restart();
    world.run(40 * MINUTE);
    expect(starts.length).toBeGreaterThanOrEqual(22);
    expect(starts.length).toBeLessThanOrEqual(24);
    expect(starts.slice(0, 5)).toEqual(['s2', 's3', 's4', 's5', 's6']);
    expect(starts.slice(7)).toEqual(starts.slice(0, -7));
  });

  test('counts from when rendered exits first run, however long ago they were rendered', () => {
    const world = settled(behind(1, 2, 3, 4), { exits: 2, rotate: '5m' });
    resetForColdStart(world.state);
    fillUntested(world.state, 0);
    world.state.intent.clockSkew = 0;
    const starts = startsIn(world.jump(HOUR, { noticed: false }).restart());
    expect(world.until(() => starts.length > 0) / MINUTE).toBeCloseTo(5, 0);
  });

  test('keeps the old exit when another dies during its swap', () => {
    const world = start(behind(1, 2, 3), { exits: 2, rotate: '5m' }).change('s2', { startMs: 8000 });
    world.until(() => world.exitOf('s2'));
    world.change('s1', { crashing: true }).until(() => world.exitOf('s2').phase.status === 'running');
    expect(world.told()).toMatch('(s1) is down');
    expect(world.serving).toEqual(['s0', 's2']);
  });

  test.each([
    ['there is no spare', () => start(behind(1, 2), { exits: 2, rotate: '1m' })],
    ['the spares are twins', () => start(behind(1, 2, 1), { exits: 3, rotate: '1m', distinct: true })],
  ])('does nothing when %s', (_, begin) => {
    const world = begin().run(10 * MINUTE);
    const since = world.now;
    expect(world.run(HOUR).told(since)).toBe('');
  });

  test('keeps its exits when the spares are dead', () => {
    const listed = servers(4, (index) => ({ alive: index < 2 }));
    const world = start(listed, { exits: 2, rotate: '1m' }).run(HOUR);
    expect([world.serving, world.state.intent.exitsStarted]).toEqual([['s0', 's1'], 2]);
  });

  test('does not pile up exits that long connections keep draining', () => {
    const listed = servers(30, () => ({ downloads: 1 }));
    const world = settled(listed, { exits: 2, rotate: '10s' }).run(20 * MINUTE);
    expect(world.having('draining')).toHaveLength(8);
    expect(world.serving).toHaveLength(2);
  });
});
