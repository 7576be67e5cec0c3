/** Selecting a server or another pool, and a listed order. */
import { describe, expect, test } from 'vitest';
import { overridesOf } from '../../../src/admin/api/responses/overrides.ts';
import { upstreamsOf, upstreamsQuery } from '../../../src/admin/api/responses/upstreams.ts';
import { fallbackOf } from '../../../src/cluster/topology/fallback.ts';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { watched } from '../../admin/diagnostics/watched.js';
import { server, servers } from './setups.js';
import { World } from './world.js';

const NAMES = ['🇭🇰 HK 1', '🇭🇰 HK 10', '🇯🇵 Tokyo 01', '🇯🇵 东京 02', '🇺🇸 01'];
const listed = () => servers(5, (index) => ({ name: NAMES[index], latency: 50 + 200 * index }));
const worldOf = (pools = { default: { exits: 1 } }, settings = {}) =>
  watched(new World(listed(), { pools, ...settings })).run(MINUTE);
const select = (world, target, pool) => world.command({ type: 'select', target, pool });
const shown = (world, pool = 'default') => overridesOf(world.state, pool).map(({ text }) => text);
const running = (world) => world.state.intent.pools.map(({ name }) => name);
const servesOnly = (world, id) => world.until(() => String(world.serving) === id);

describe('a selected server', () => {
  test.each([
    { exits: 1 },
    { exits: 4, objective: 'alive' },
    { exits: 2, objective: 'least_ping' },
    { exits: 1, prefer: 'listed' },
    { exits: 2, rotate: '1m' },
  ])('serves alone and for good, with another ready, in %j', (pool) => {
    const world = worldOf({ default: pool });
    expect(select(world, 's4')).toBe('🇺🇸 01 is selected in default');
    expect(servesOnly(world, 's4')).toBeLessThan(5 * SECOND);
    world.watchers.push(() => expect(world.serving).toEqual(['s4']));
    expect(world.run(10 * MINUTE).having('standby').length).toBeGreaterThanOrEqual(Math.max(1, pool.exits - 1));
  });

  test('replaces the last one and a pinned one, whose sites leave at once', () => {
    const world = worldOf().change(['s0', 's1', 's2'], { busySites: 3 });
    world.command({ type: 'pin', target: 's1' });
    select(world.run(MINUTE), 'tokyo');
    select(world.run(MINUTE), '东京');
    world.run(15 * SECOND);
    expect([world.serving, world.having('standby'), world.exits.length]).toEqual([['s3'], ['s1'], 2]);
    expect(world.servers.get('s1').busySites).toBe(0);
    expect(shown(world)).toEqual(['🇯🇵 东京 02 is selected', '🇭🇰 HK 10 is pinned']);
  });

  test('that dies is stood in for at once, is told of, and returns', () => {
    const world = worldOf();
    select(world, 'tokyo');
    world.run(MINUTE).change('s2', { alive: false });
    world.until(() => world.having('down').length > 0);
    expect(world.serving).toEqual(['s0']);
    expect(world.run(10 * MINUTE).verdict()).toMatchObject({ level: 'warn' });
    expect(world.verdict().text).toContain('The selected server 🇯🇵 Tokyo 01 is down, so the pool default uses others');
    expect(shown(world)).toEqual(['🇯🇵 Tokyo 01 is selected, but is down']);
    expect(servesOnly(world.change('s2', { alive: true }), 's2')).toBeLessThan(20 * SECOND);
    expect(world.run(MINUTE).exits).toHaveLength(2);
    expect(world.verdict().level).toBe('ok');
  });

  test('outlives a restart, a spell off the list and a new address', () => {
    const world = worldOf();
    select(world, 'tokyo');
    expect(world.run(MINUTE).restart().run(MINUTE).serving).toEqual(['s2']);
    world.reload({ listed: world.listed.toSpliced(2, 1) }).run(MINUTE);
    expect(world.verdict().text).toContain('Tokyo 01 is not listed for this pool now');
    expect(world.serving).toHaveLength(1);
    world.reload({ listed: [...world.listed, server('moved', { name: NAMES[2] })] });
    expect(world.run(MINUTE).serving).toEqual(['moved']);
  });

  test.each(['ban', 'drain', 'swap'])('is left by %s, and a new select brings it back', (type) => {
    const world = worldOf();
    select(world, 'tokyo');
    expect(world.run(MINUTE).command({ type, target: 's2' })).toContain('it stays selected in default');
    expect(world.run(MINUTE).exitOf('s2')).toBeUndefined();
    expect(shown(world)[0]).toMatch(/is selected, but (is banned|rests)/);
    expect(select(world, 'tokyo')).toMatch(/lifts its ban|ends its rest/);
    expect(world.run(MINUTE).serving).toEqual(['s2']);
  });

  test.each([{ type: 'unselect' }, { type: 'automatic', pool: 'default' }])('is given back by $type', (command) => {
    const world = worldOf();
    select(world, 's4');
    world.run(MINUTE).command(command);
    expect(world.run(15 * SECOND).exits.map(({ upstream }) => upstream.id)).toEqual(['s0']);
    expect(shown(world)).toEqual([]);
  });

  test("is the profile's until an operator selects, and again once the profile is edited", () => {
    const settings = (name) => ({ pools: { default: { exits: 1, select: name } } });
    const world = worldOf(settings(NAMES[3]).pools);
    expect([world.serving, shown(world)]).toEqual([['s3'], []]);
    select(world, 'tokyo');
    expect(world.reload().run(MINUTE).serving).toEqual(['s2']);
    expect(world.command({ type: 'unselect' })).toBe('default uses 🇯🇵 东京 02, as the profile says');
    select(world, 'tokyo');
    expect(world.reload({ settings: settings(NAMES[4]) }).run(MINUTE).serving).toEqual(['s4']);
  });
});

describe('what is typed', () => {
  const pools = { main: { label: '🚀 节点选择', exits: 1, choices: ['hk'] }, hk: { match: { name: 'HK' }, exits: 1 } };
  const world = () => worldOf(pools, { routing: { default: 'main' } });

  test.each([
    ['TOKYO', '🇯🇵 Tokyo 01 is'],
    ['ｔｏｋｙｏ', '🇯🇵 Tokyo 01 is'],
    ['hk 1', '🇭🇰 HK 1 is'],
    ['🇯🇵 01', '🇯🇵 Tokyo 01 is'],
    ['🇺🇸', '🇺🇸 01 is'],
    ['hk', 'main leads to hk'],
    ['DIRECT', 'main leads to direct'],
  ])('%s', (text, outcome) => expect(select(world(), text)).toContain(outcome));

  test.each([
    ['🇯🇵', undefined, /fits 2 names.*\n {2}🇯🇵 Tokyo 01 \(s2\)\n {2}🇯🇵 东京 02 \(s3\)$/],
    ['dir', undefined, 'Nothing in main has "dir"'],
    ['.*', undefined, 'Nothing in main'],
    [' ', undefined, 'Nothing in main'],
    ['main', undefined, 'cannot lead to itself'],
    ['tokyo', 'hk', 'belongs to main, not to hk'],
    ['tokyo', 'constructor', 'There is no pool'],
  ])('%s in %s is refused, and changes nothing', (text, pool, message) => {
    const refusing = world();
    expect(() => select(refusing, text, pool)).toThrow(message);
    expect(refusing.state.intent.selections).toBeUndefined();
  });

  test('two letters are a country before they are part of a name, and never direct', () => {
    const listed = [
      server('ru', { name: 'Russia', country: 'ru' }),
      server('la', { name: 'Los Angeles', country: 'us' }),
    ];
    const menu = new World(listed, { pools: { default: { choices: ['direct'] } } }).run(MINUTE);
    expect(select(menu, 'US')).toBe('Los Angeles is selected in default');
    expect(() => select(menu, 'IR')).toThrow('Nothing in default');
  });

  test('a default pool with no servers passes the choice on to the pool that it leads to', () => {
    const world = worldOf({ default: { match: [], choices: ['proxy', 'direct'] }, proxy: { exits: 1 } });
    expect(select(world, 'tokyo')).toBe('🇯🇵 Tokyo 01 is selected in proxy');
    expect(world.command({ type: 'unselect' })).toBe('proxy chooses its servers by itself');
  });

  test('a server comes before a pool of its name that the menu does not offer', () => {
    const listed = [server('a', { name: '🇩🇪 Berlin' }), server('b')];
    const world = new World(listed, { pools: { default: {}, berlin: { match: { name: 'Berlin' } } } }).run(MINUTE);
    expect(select(world, 'berlin')).toBe('🇩🇪 Berlin is selected in default');
  });

  test('a pool is named by its label, with or without the emoji', () => {
    for (const label of ['🚀 节点选择', '节点选择']) expect(select(world(), 'tokyo', label)).toContain('in main');
  });

  test('with no default pool, one has to be named', () => {
    expect(() => select(worldOf(pools, { routing: { default: 'direct' } }), 'tokyo')).toThrow(
      'name a pool with --pool',
    );
  });
});

describe('a pool that points', () => {
  const pools = {
    default: { select: 'auto', exits: 1 },
    auto: { match: { name: 'HK' }, exits: 1 },
    video: { match: [], choices: ['default', 'direct'] },
  };

  test('takes no exits or slots and is no outage, though there are 200', () => {
    const many = Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`p${n}`, { select: 'video' }]));
    const world = worldOf({ ...pools, ...many });
    expect([running(world), world.exits.length, world.state.intent.slots]).toEqual([
      ['auto'],
      1,
      Array(3).fill('auto'),
    ]);
    expect([world.verdict().level, world.heard()]).toEqual(['ok', []]);
    const [tokyo] = upstreamsOf(world.state, upstreamsQuery.parse({ search: 'tokyo' }), world.now).upstreams;
    expect(tokyo).toMatchObject({ selectable: true, reason: expect.stringContaining('default leads to auto') });
    expect(() => world.command({ type: 'scale', pool: 'video', by: 1 })).toThrow('runs no exits: it leads to auto');
  });

  test('runs exits only while one of its servers is selected, and hands over without a gap', () => {
    const world = worldOf(pools);
    const handover = () => world.state.intent.pools.find(({ name }) => name === 'default').handover;
    select(world, 'tokyo');
    expect(handover()).toBe('auto');
    world.until(() => !handover());
    expect(world.exitOf('s2').phase.status).toBe('running');
    expect(world.run(MINUTE).command({ type: 'unselect' })).toBe('default leads to auto, as the profile says');
    expect(world.run(15 * SECOND).exits.map(({ pool }) => pool)).toEqual(['auto']);
    expect(world.state.intent.slots.filter(Boolean)).toEqual(Array(3).fill('auto'));
    expect(world.heard()).toEqual([]);
  });

  test('does not go on direct while its exits start', () => {
    const world = worldOf({ default: { select: 'direct' } });
    expect(world.verdict()).toMatchObject({ level: 'ok', text: expect.stringContaining('No pool runs exits') });
    select(world, 'tokyo');
    expect(world.state.intent.pools[0].handover).toBeUndefined();
    expect(world.state.intent.pointers).toBeUndefined();
  });

  test.each(['restart', 'cold start'])('does not go back to direct at a %s while the store is out of reach', (kind) => {
    const world = worldOf({ default: { select: 'direct' } });
    select(world, 'tokyo');
    world.run(MINUTE).save = () => world.store.clear();
    if (kind === 'cold start') resetForColdStart(world.state);
    expect(world.restart().state.intent.pointers).toBeUndefined();
    expect(world.run(MINUTE).serving).toEqual(['s2']);
  });

  test('follows an edit that was made meanwhile', () => {
    const world = worldOf({ default: {}, other: {} });
    world.command({ type: 'strategy', pool: 'default', strategy: 'random' });
    select(world, 'other');
    world.reload({ settings: { pools: { default: { strategy: 'round_robin' }, other: {} } } });
    world.command({ type: 'unselect' });
    expect(world.state.intent.pools.find(({ name }) => name === 'default').strategy).toBe('round_robin');
  });

  test('never makes a loop, by a command, by giving a choice back, or by a reload', () => {
    const world = worldOf(pools);
    expect(() => select(world, 'video', 'auto')).toThrow('a loop: auto -> video -> default -> auto');
    select(world, 'tokyo');
    select(world, 'default', 'auto');
    expect(() => world.command({ type: 'unselect' })).toThrow('a loop');
    const other = worldOf({ a: { exits: 1 }, default: { exits: 1 } });
    select(other, 'a');
    other.reload({ settings: { pools: { a: { select: 'default' }, default: { exits: 1 } } } });
    expect([running(other), shown(other)]).toEqual([['default'], []]);
  });

  test('follows the profile again when the pool that was selected has gone', () => {
    const world = worldOf({ default: { exits: 1 }, other: { exits: 1 } });
    select(world, 'other');
    world.restart().run(MINUTE);
    expect(running(world)).toEqual(['other']);
    world.reload({ settings: { pools: { default: { exits: 1 } } } }).run(MINUTE);
    expect([running(world), world.serving.length]).toEqual([['default'], 1]);
  });

  test('is refused exits for which there is no room', () => {
    const big = { exits: 64 };
    const world = worldOf({ a: big, b: big, c: big, default: { select: 'a' } });
    expect(() => select(world, 'tokyo')).toThrow('limited to 200');
  });
});

describe('a pool of pools', () => {
  const pools = {
    default: { match: [], fallback: ['menu', 'inner'] },
    menu: { match: [], choices: ['hk', 'direct'] },
    inner: { match: [], fallback: ['jp', 'default'] },
    hk: { match: { name: 'HK' }, exits: 1 },
    jp: { match: { name: 'Tokyo' }, exits: 1 },
  };
  const fallback = ({ state: { setup, intent } }) => fallbackOf(setup.config, 'default', intent.exits, intent.pointers);

  test('follows pointers and other such pools, as far as the first that goes direct', () => {
    const world = worldOf(pools);
    expect(fallback(world)).toMatchObject({ order: ['hk', 'jp'], otherwise: undefined });
    expect(new Set(world.state.intent.slots)).toEqual(new Set(['hk', 'jp']));
    expect([world.verdict().level, world.heard()]).toEqual(['ok', []]);
    select(world, 'direct', 'menu');
    expect(fallback(world)).toMatchObject({ order: [], otherwise: 'direct' });
  });

  test('is an outage only when none of them serves', () => {
    const world = worldOf({ ...pools, us: { match: { name: '🇺🇸' }, exits: 1 } });
    const own = () => world.verdict().pools.find(({ name }) => name === 'default');
    world.change(['s0', 's1'], { alive: false }).run(5 * MINUTE);
    expect(own()).toMatchObject({ level: 'ok', text: 'The first of its fallback that serves is jp.' });
    world.change('s2', { alive: false }).run(5 * MINUTE);
    expect(own()).toMatchObject({
      level: 'critical',
      text: expect.stringContaining('no pool in its fallback has one'),
    });
  });
});

describe.each([1, 2])('a listed order with %i exits', (exits) => {
  const match = [{ upstream: [NAMES[4], NAMES[2]] }, { name: 'HK' }];
  const ordered = () => worldOf({ default: { match, prefer: 'listed', exits } }, { swap: { perHour: 0 } });

  test('goes down the list as servers die, and up again as they recover', () => {
    const world = ordered();
    expect(world.run(10 * MINUTE).serving).toEqual(['s4']);
    expect(world.change('s4', { alive: false }).run(5 * MINUTE).serving).toEqual(['s2']);
    expect(world.change('s2', { alive: false }).run(30 * MINUTE).serving).toEqual(['s0']);
    for (const id of ['s2', 's4']) {
      const [last] = world.serving;
      world.change(last, { busySites: 3 }).change(id, { alive: true });
      expect(servesOnly(world, id)).toBeLessThan(45 * SECOND);
      expect(world.run(5 * SECOND).servers.get(last).busySites).toBe(0);
    }
    expect(world.run(MINUTE).exits).toHaveLength(exits);
  });

  test('is not interrupted by an earlier server that passes its test and carries nothing', () => {
    const world = ordered().change('s4', { failsAsExit: true });
    servesOnly(world, 's2');
    world.watchers.push(() => expect(world.serving).toEqual(['s2']));
    expect(world.run(60 * MINUTE).state.intent.exitsStarted).toBeLessThan(20);
  });
});

test('a WireGuard key serves one exit at a time, and a selection takes it', () => {
  const listed = servers(3, (index) => ({ keys: index < 2 ? ['key'] : undefined, latency: 50 + 100 * index }));
  const world = new World(listed, { pools: { default: { exits: 3 }, other: { exits: 1 } } });
  const holders = () => world.exits.filter(({ upstream, phase }) => upstream.keys && phase.name !== 'retired');
  world.watchers.push(() => expect(holders().length).toBeLessThan(2));
  expect(world.run(10 * MINUTE).exits).toHaveLength(3);
  select(world, 's1', 'other');
  world.run(MINUTE);
  expect(holders().map(({ pool, upstream }) => [pool, upstream.id])).toEqual([['other', 's1']]);
});
