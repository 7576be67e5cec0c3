/** An upstream that keeps its id while the settings listed for it change. */
import { expect, test } from 'vitest';
import { Secret } from '../../../src/lib/secret.ts';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { servers, setupOf } from './setups.js';
import { settled } from './world.js';

const poolOf = (count, settings) =>
  settled(
    servers(count, (index) => ({ latency: 20 + index * 50 })),
    { exits: 1 },
    settings,
  );
const dialled = (world) =>
  world.exits.filter(({ weight }) => weight > 0).map(({ upstream }) => upstream.dial.reveal().host);

function relist(world, { fetched = true } = {}) {
  const setup = setupOf(world.settings, world.listed);
  const dial = new Secret({ protocol: 'socks', host: 'new.test' });
  Object.assign(setup.candidates.get('s0').upstream, { name: 'renamed', host: 'new.test', dial, fetched });
  return world.deliver({ type: 'setup', setup });
}

const breakOld = (world) => (world.cluster.cores.get(world.exitOf('s0').id).broken = true);

test('its exit keeps the old settings while they work, also through a stop and a start', () => {
  const world = poolOf(3);
  const [{ id }, since] = [world.exitOf('s0'), world.now];
  relist(world).run(10 * MINUTE);
  expect(world.told(since)).toBe('');
  resetForColdStart(world.state);
  expect(world.exits).toMatchObject([{ id, upstream: { name: 'renamed', host: 's0.test' } }]);
  expect(dialled(world.run(MINUTE))).toEqual(['s0.test']);
});

test.each([
  ['alone', () => poolOf(1)],
  ['beside dead spares', () => poolOf(3).change(['s1', 's2'], { alive: false })],
  ['pinned', () => poolOf(3), 'pin'],
  ['looked up by `dns`', () => poolOf(1, { dns: 'https://doh.test/' }), undefined, '192.0.2.1'],
])('it takes the new settings once the old fail: %s', (_case, start, type, address) => {
  const world = start();
  if (type) world.command({ type, target: 's0' });
  world.exitOf('s0').address = address;
  breakOld(relist(world));
  world.until(() => dialled(world).includes('new.test'), 2 * MINUTE);
  expect(world.run(10 * MINUTE).exits).toMatchObject([
    { upstream: { id: 's0', host: 'new.test' }, address: undefined },
  ]);
  expect(world.exits[0].pinned).toBe(type ? true : undefined);
});

test('when the whole server dies, a spare takes over no later than it would have', () => {
  const failover = (world) => world.change('s0', { alive: false }).until(() => world.serving.includes('s1'));
  expect(failover(relist(poolOf(3)))).toBeLessThanOrEqual(failover(poolOf(3)) + SECOND);
});

test('new settings that fail too are tried once, not without end', () => {
  const world = relist(poolOf(1))
    .change('s0', { alive: false })
    .run(30 * MINUTE);
  expect(world.state.intent.exitsStarted).toBe(2);
  expect(dialled(world.change('s0', { alive: true }).run(2 * MINUTE))).toEqual(['new.test']);
});

test("a change in the user's own file applies at once, successor first", () => {
  const world = poolOf(3);
  world.watchers.push(() => expect(world.serving).toEqual(['s0']));
  expect(dialled(relist(world, { fetched: false }).run(MINUTE))).toEqual(['new.test']);
});
