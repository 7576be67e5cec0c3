import { expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../src/lib/units.ts';
import { snapshotOf } from '../../../src/supervisor/policy/snapshot.ts';
import { servers } from './setups.js';
import { settled } from './world.js';

const dump = (value) => JSON.stringify(value, (_, each) => (each?.entries && !Array.isArray(each) ? [...each] : each));

test('later turns do not change a snapshot', () => {
  const world = settled(
    servers(8, (index) => ({ address: `192.0.2.${index}` })),
    { exits: 3 },
  );
  world.load = { connections: 30, mbps: 5 };
  world.command({ type: 'pin', target: 's2' });
  world.command({ type: 'swap', target: 's1' });
  world.until(() => world.state.placement.failovers.length > 0);
  const snapshot = snapshotOf(world.state);
  const before = dump(snapshot);
  world.change('s0', { alive: false }).run(HOUR).jump(-HOUR);
  world.command({ type: 'ban', target: 's2' });
  world.reload({ listed: world.listed.slice(3) }).run(HOUR);
  expect(dump(snapshot)).toBe(before);
  expect(snapshotOf(world.state).intent).toEqual(world.state.intent);
});

test('a turn has one snapshot, which shares what is large with the one before', () => {
  const world = settled(servers(500)).run(MINUTE);
  const first = snapshotOf(world.state);
  expect(snapshotOf(world.state)).toBe(first);
  const second = snapshotOf(world.deliver({ type: 'scoutEnded', id: 0 }).state);
  expect(second).not.toBe(first);
  expect(second.setup).toBe(first.setup);
  expect(second.health.records).toBe(first.health.records);
  expect(second.ledger.days).toBe(first.ledger.days);
});
