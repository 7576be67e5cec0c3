import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../src/lib/units.ts';
import { Monitor } from '../../../src/admin/diagnostics/monitor.ts';
import { servers } from '../../supervisor/policy/setups.js';
import { settled, World } from '../../supervisor/policy/world.js';
import { watched } from './watched.js';

const ALL = ['s0', 's1', 's2'];
const three = (settings, traits) =>
  watched(settled(servers(3, traits), { exits: 3, objective: 'alive' }, { swap: { perHour: 0 }, ...settings })).run(
    5 * MINUTE,
  );

test('a steady day has no alert', () => {
  const world = three({}, () => ({ jitter: 40 })).run(DAY);
  expect([world.heard(), world.verdict()]).toMatchObject([
    [],
    { level: 'ok', blame: null, text: expect.stringMatching(/^Checks pass: 3 exits serve/) },
  ]);
});

test.each([
  ['exit_down', 'server', { alive: false }, { alive: true }],
  ['exit_cpu', 'exitpool', { cpu: 85 }, { cpu: 2 }],
  ['exit_memory', 'exitpool', { memory: 600 }, { memory: 30 }],
  ['exit_latency', 'server', { latency: 900 }, { latency: 100 }],
  ['exit_score', 'server', { downloads: 400, cpu: 0 }, { downloads: 0 }, { cpuAbove: false }],
  ['exit_connections', 'server', { downloads: 11 }, { downloads: 0 }, { connectionsAbove: 10 }],
  ['exit_latency', 'server', { latency: 180 }, { latency: 100 }, { latencyAbove: '150ms' }],
])('%s fires once, and clears itself', (kind, blame, fault, mended, alerts) => {
  const world = three({ alerts })
    .change('s0', fault)
    .run(10 * MINUTE);
  expect([world.heard(), world.verdict()]).toMatchObject([
    [`+${kind}`],
    { level: 'warn', blame, text: expect.stringContaining('(s0)') },
  ]);
  expect(
    world
      .change('s0', mended)
      .run(20 * MINUTE)
      .heard(),
  ).toEqual([`-${kind}`]);
});

test.each([
  ['exit_score', { latency: 420 }, { latency: 360 }, { offNorm: false }],
  ['exit_memory', { memory: 510 }, { memory: 490 }],
  ['exit_latency', { latency: 155 }, { latency: 145 }, { latencyAbove: '150ms' }],
])('%s fires once while its measure hovers at the limit', (kind, past, within, alerts) => {
  const world = three({ alerts, pools: { default: { exits: 3, objective: 'alive', standby: false } } });
  for (let round = 0; round < 3; round++)
    for (const traits of [past, within]) world.change('s0', traits).run(10 * MINUTE);
  expect(world.heard()).toEqual([`+${kind}`]);
});

test('CPU must be high for five minutes, and a limit can be turned off', () => {
  expect(
    three()
      .change('s0', { cpu: 85 })
      .run(4 * MINUTE)
      .change('s0', { cpu: 2 })
      .run(HOUR)
      .heard(),
  ).toEqual([]);
  expect(
    three({ alerts: { memoryAbove: 'off' } })
      .change('s0', { memory: 600 })
      .run(HOUR)
      .heard(),
  ).toEqual([]);
});

test('a speed far below the norm fires', () => {
  const world = three().run(4 * HOUR);
  expect(
    world
      .change('s1', { mbps: 5 })
      .run(70 * MINUTE)
      .heard(),
  ).toEqual(['+exit_speed']);
});

test.each([
  ['a dead uplink', (world) => Object.assign(world, { uplink: false }), 'uplink_down'],
  ['a slow uplink', (world) => world.change(ALL, { latency: 900 }), 'uplink_slow'],
])('%s is one alert', (_, fail, kind) => {
  const world = fail(three()).run(10 * MINUTE);
  expect([world.heard(), world.verdict().blame]).toEqual([[`+${kind}`], 'uplink']);
  expect(
    Object.assign(world, { uplink: true })
      .change(ALL, { latency: 100 })
      .run(20 * MINUTE)
      .heard(),
  ).toEqual([`-${kind}`]);
});

test('an exit that is replaced at once is still told of', () => {
  const world = watched(settled(servers(4), { exits: 2 }));
  expect(
    world
      .change(world.serving[0], { alive: false })
      .run(5 * MINUTE)
      .heard(),
  ).toEqual(['+exit_down', '-exit_down']);
});

test("an empty pool takes the place of its exit's alert", () => {
  const pools = { default: { match: { name: 's[01]' }, exits: 2 }, lone: { match: { name: 's2' }, exits: 1 } };
  const world = three({ pools })
    .change('s2', { alive: false })
    .run(5 * MINUTE);
  expect([world.heard(), world.verdict().level]).toEqual([['+pool_empty'], 'critical']);
});

test('a pool that a draining exit still carries is degraded, and does not fail', () => {
  const world = watched(settled(servers(2), { exits: 1 })).run(5 * MINUTE);
  const [old] = world.serving;
  world.change(old, { downloads: 1 }).reload({ listed: world.listed.filter(({ id }) => id !== old) });
  expect(world.run(MINUTE).having('draining')).toEqual([old]);
  world.change(world.serving, { alive: false }).run(2 * MINUTE);
  expect(world.verdict()).toMatchObject({ level: 'warn', text: expect.stringContaining('which drains') });
  expect(world.news.at(-1).alert).toMatchObject({ kind: 'pool_empty', severity: 'warn' });
});

test('a plan that runs out is one alert at a time, even when its servers then stop', () => {
  const world = three({}, () => ({ subscriptions: ['p'] }));
  const plan = (figures) => world.reload({ subscriptions: [{ name: 'p', totalBytes: 100, ...figures }] });
  expect(
    plan({ usedBytes: 50, expiresAt: world.now + 2 * DAY })
      .run(MINUTE)
      .heard(),
  ).toEqual(['+subscription_expiring']);
  expect(plan({ usedBytes: 95 }).run(MINUTE).heard()).toEqual(['+subscription_low', '-subscription_expiring']);
  expect(
    plan({ usedBytes: 100 })
      .change(ALL, { alive: false })
      .run(10 * MINUTE)
      .heard(),
  ).toEqual(['+subscription_spent', '-subscription_low']);
  expect(world.verdict()).toMatchObject({ level: 'critical', blame: 'plan' });
});

test('a restart repeats no alert, and clears one whose cause went meanwhile', () => {
  const world = three()
    .change(['s0', 's1'], { memory: 600 })
    .run(5 * MINUTE);
  expect(world.heard()).toEqual(['+exit_memory', '+exit_memory']);
  const stored = new Map(world.monitor.takeUnsaved(true));
  world.monitor = new Monitor();
  world.monitor.restore(stored);
  expect(
    world
      .change('s0', { memory: 30 })
      .restart()
      .run(5 * MINUTE)
      .heard(),
  ).toEqual(['-exit_memory']);
  expect(world.monitor.timeline.latest(10).map(({ level }) => level)).toEqual(['info', 'warn', 'warn']);
});

test('the verdict does not repeat an alert from before a restart until its cause is seen again', () => {
  const world = three()
    .change('s0', { memory: 600 })
    .run(5 * MINUTE);
  const stored = new Map(world.monitor.takeUnsaved(true));
  world.monitor = new Monitor();
  world.monitor.restore(stored);
  world.change('s0', { memory: 30 }).restart().run(10_000);
  expect([world.monitor.alerts.firing.length, world.verdict().level]).toEqual([1, 'ok']);
});

test('a rule that waits for its list is told of, until the list comes', () => {
  const world = three();
  world.state.setup.missingLists = ['routing.ruleSets.ads could not be fetched'];
  expect(world.run(MINUTE).verdict()).toMatchObject({ level: 'warn', text: expect.stringContaining('ruleSets.ads') });
  expect(world.reload().run(MINUTE).heard()).toEqual(['+list_missing', '-list_missing']);
});

test("a large pool is not called dead for the death of another pool's servers", () => {
  const listed = servers(22, (index) => ({ country: index < 2 ? 'de' : 'us', address: `10.0.0.${index}` }));
  const pools = { default: { match: { country: 'de' }, exits: 2 }, crawl: { match: { country: 'us' }, exits: 'all' } };
  const world = watched(new World(listed, { pools })).run(5 * MINUTE);
  const texts = new Set();
  world.watchers.push(() => texts.add(world.verdict().pools.find(({ name }) => name === 'crawl').text));
  const exits = world.exits.filter(({ pool }) => pool === 'default').map(({ id }) => id);
  world.change(['s0', 's1'], { alive: false }).deliver({ type: 'reported', report: { type: 'silent', exits } });
  world.run(MINUTE);
  expect([...texts].join(' ')).not.toContain('No exit of the pool crawl');
});
