/** What an operator's commands say, and that it is so. */
import { describe, expect, test } from 'vitest';
import { overridesOf } from '../../../src/admin/api/responses/overrides.ts';
import { upstreamsOf, upstreamsQuery } from '../../../src/admin/api/responses/upstreams.ts';
import { HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { servers } from './setups.js';
import { settled, World } from './world.js';

const COUNTRIES = ['us', 'ru', 'jp', 'jp'];
const worldOf = (pools) =>
  new World(
    servers(4, (index) => ({ country: COUNTRIES[index], latency: 50 + 10 * index })),
    { pools },
  ).run(MINUTE);
const twoPools = (jp) => worldOf({ default: { exits: 1 }, jp: { match: { country: 'jp' }, exits: 1, ...jp } });
const shown = (world, pool = 'default') => overridesOf(world.state, pool).map(({ text }) => text);

describe('an exit whose sites never go idle', () => {
  const busy = () =>
    settled(
      servers(4, (index) => ({ busySites: 3, latency: 50 + 10 * index })),
      { exits: { min: 1, max: 2 } },
    );

  test.each([
    { type: 'drain', target: 's0' },
    { type: 'swap', target: 's0' },
    { type: 'ban', target: 's0' },
    { type: 'pin', target: 's3' },
  ])('stops soon after $type', (command) => {
    const world = busy();
    world.command(command);
    expect(world.until(() => !world.exitOf('s0'))).toBeLessThan(15 * SECOND);
  });

  test('that drains already stops soon after a pin', () => {
    const world = busy();
    world.reload({ listed: world.listed.slice(1) }).run(MINUTE);
    expect(world.having('draining')).toEqual(['s0']);
    world.command({ type: 'pin', target: 's3' });
    expect(world.until(() => world.exits.length === 1)).toBeLessThan(15 * SECOND);
  });

  test('stops soon after a scale-down', () => {
    const world = busy();
    world.command({ type: 'scale', pool: 'default', by: 1 });
    world.run(MINUTE).command({ type: 'scale', pool: 'default', by: -1 });
    expect(world.until(() => world.exits.length === 1)).toBeLessThan(15 * SECOND);
  });

  test('keeps them for a while when the pool shrinks by itself, though an earlier pin displaced none', () => {
    const world = busy();
    world.command({ type: 'pin', target: 's0' });
    world.load.connections = 200;
    world.run(MINUTE).load.connections = 0;
    world.until(() => world.having('draining').length > 0);
    expect(world.run(5 * MINUTE).having('draining')).toHaveLength(1);
  });
});

describe('a pin', () => {
  test('says which pool it chose, and which others fit', () => {
    const world = twoPools();
    expect(world.command({ type: 'pin', target: 's3' })).toMatch(/^s3 is pinned in default \(it also fits jp\b/);
    expect(world.command({ type: 'pin', target: 's2', pool: 'jp' })).toBe('s2 is pinned in jp');
    expect(() => world.command({ type: 'pin', target: 's1', pool: 'jp' })).toThrow('belongs to default, not to jp');
    expect(world.command({ type: 'unpin', target: 's3', pool: 'jp' })).toBe('s3 was not pinned in jp');
    expect(world.command({ type: 'ban', target: 's3' })).toContain('its pin in default has ended');
    expect(world.command({ type: 'pin', target: 's3', pool: 'default' })).toContain('lifts its ban');
  });

  test('of a server that left the list is shown, holds no place, and can be dropped by name', () => {
    const world = worldOf({ default: { exits: 1 } });
    const all = world.listed;
    world.change('s3', { name: 'Osaka' }).reload().command({ type: 'pin', target: 'Osaka' });
    world.reload({ listed: all.slice(0, 3) }).run(MINUTE);
    expect(shown(world.restart())).toEqual(['Osaka is pinned, but is not listed for this pool now']);
    world.command({ type: 'pin', target: 's2' });
    expect(world.reload({ listed: all }).run(MINUTE).serving).toEqual(['s2']);
    expect(shown(world)[0]).toBe('Osaka is pinned, but later pins fill the pool');
    world.reload({ listed: all.slice(0, 3) }).command({ type: 'unpin', target: 'Osaka' });
    expect(shown(world)).toEqual(['s2 is pinned']);
  });

  test('calls off a swap that is under way', () => {
    const world = worldOf({ default: { exits: 1 } });
    const [{ id }] = world.exits;
    world.command({ type: 'swap', target: id });
    world.command({ type: 'pin', target: id });
    expect(world.run(MINUTE).exits).toMatchObject([{ id, pinned: true }]);
  });
});

test('a cap and a strategy are shown, and each is undone alone', () => {
  const world = worldOf({ default: { exits: { min: 1, max: 3 } } });
  for (const by of [1, 1, -1]) world.command({ type: 'scale', pool: 'default', by });
  world.command({ type: 'strategy', pool: 'default', strategy: 'random' });
  expect(shown(world)).toEqual([
    'keeps at most 2 exits, where the profile says 1 to 3',
    'balances by random, where the profile says health_score',
  ]);
  world.command({ type: 'automatic', pool: 'default', only: 'size' });
  world.load.connections = 500;
  expect([world.run(MINUTE).serving.length, shown(world).length]).toEqual([3, 1]);
  world.command({ type: 'strategy', pool: 'default', strategy: 'health_score' });
  expect(shown(world)).toEqual([]);
});

test('scaling is refused where it would do nothing', () => {
  const world = worldOf({ default: { exits: { min: 1, max: 4 } } });
  const scale = (by) => world.command({ type: 'scale', pool: 'default', by });
  scale(1);
  for (const target of world.run(MINUTE).serving) world.command({ type: 'pin', target });
  expect(() => scale(-1)).toThrow('default has 2 pinned exits');
  for (const { id } of world.listed) if (!world.exitOf(id)) world.command({ type: 'ban', target: id });
  expect(() => scale(1)).toThrow('no upstream for another exit');
});

test.each([
  ['ban', { fallback: [] }, 'fail'],
  ['drain', { fallback: ['default'] }, 'go to its fallback'],
])("a %s of a pool's last working server says what becomes of its connections", (type, jp, fate) => {
  const world = twoPools(jp);
  expect(world.command({ type: 'ban', target: 's1' })).not.toContain('no other');
  world.change('s3', { alive: false }).command({ type: 'pin', target: 's3', pool: 'jp' });
  expect(world.run(MINUTE).command({ type, target: 's2' })).toContain(
    `jp has no other working server, so its new connections ${fate}`,
  );
});

test('a server that rests from one pool still counts in another that it serves', () => {
  const world = twoPools();
  world.command({ type: 'pin', target: 's2', pool: 'default' });
  const { id } = world.run(MINUTE).exits.find(({ pool }) => pool === 'default');
  world.command({ type: 'drain', target: id });
  expect(world.run(MINUTE).command({ type: 'ban', target: 's3' })).not.toContain('no other');
});

test('a part of a name brings up the whole', () => {
  const world = twoPools().change('s3', { name: '🇯🇵 Osaka 01 | IPLC' }).reload();
  expect(() => world.command({ type: 'pin', target: 'osaka' })).toThrow('Did you mean "🇯🇵 Osaka 01 | IPLC"?');
});

test.each([
  ['japan', ['s2', 's3']],
  ['United States', ['s0']],
  ['us', ['s0']],
  ['s1.test:1', ['s1']],
  ['192.0.2.7', ['s1']],
  ['in use', ['s0', 's2']],
  ['in_use jp', ['s2']],
  ['running', ['s0', 's2']],
  ['pinned', ['s2']],
  ['set aside', ['s3']],
])('a search for "%s" finds %j', (search, ids) => {
  const world = twoPools();
  world.state.placement.egresses.set('s1', { address: '192.0.2.7', at: world.now });
  world.state.overrides.bans.set('s3', { name: 's3', at: world.now, until: world.now + HOUR });
  world.command({ type: 'pin', target: 's0' });
  world.command({ type: 'pin', target: 's2', pool: 'jp' });
  world.run(MINUTE).command({ type: 'unpin', target: 's0' });
  const { upstreams } = upstreamsOf(world.state, upstreamsQuery.parse({ search, sort: 'name' }), world.now);
  expect(upstreams.map(({ id }) => id)).toEqual(ids);
});
