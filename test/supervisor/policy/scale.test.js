import { expect, test } from 'vitest';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { knownGood } from '../../../src/supervisor/policy/placement/improve.ts';
import { ranked, unusedMembers } from '../../../src/supervisor/policy/placement/ranking.ts';
import { servers } from './setups.js';
import { settled } from './world.js';

/** How often `work` reads a field of these upstreams. */
function readsOf(field, holders, work) {
  let reads = 0;
  for (const { upstream } of holders) {
    const value = upstream[field];
    Object.defineProperty(upstream, field, { get: () => (reads++, value) });
  }
  work();
  return reads;
}

test('ranking does not compare each candidate with each exit', () => {
  const { state, exits, now } = settled(servers(1000), { exits: 16 });
  const candidates = unusedMembers(state, 'default');
  expect(readsOf('host', exits, () => ranked(state, 'default', candidates, now))).toBeLessThan(candidates.length);
});

test('known candidates are found without going through the untried', () => {
  const { state, now } = settled(servers(2000), { exits: 2 }).run(10 * SECOND);
  const untried = unusedMembers(state, 'default').filter(({ upstream }) => !state.health.records.has(upstream.id));
  expect(untried.length).toBeGreaterThan(1000);
  let known;
  expect(readsOf('id', untried, () => (known = knownGood(state, 'default', now)))).toBe(0);
  expect(known).toHaveLength(state.health.records.size - 2);
});

test('twenty pools fill from a list in which nine in ten are dead', () => {
  const listed = servers(6000, (index) => ({ name: `group${index % 20}`, alive: index % 200 < 20 }));
  const entries = Array.from({ length: 20 }, (_, pool) => [
    pool === 0 ? 'default' : `pool${pool}`,
    { exits: 3, match: { name: `group${pool}$` } },
  ]);
  const world = settled(listed, {}, { pools: Object.fromEntries(entries) });
  world.until(() => world.serving.length === 60, 2 * MINUTE);
  expect(world.serving.filter((id) => !world.servers.get(id).alive)).toEqual([]);
});
