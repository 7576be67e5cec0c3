import { expect, test } from 'vitest';
import { censusOf, standingOut } from '../../../src/admin/api/responses/census.ts';
import { MINUTE } from '../../../src/lib/units.ts';
import { servers } from '../../supervisor/policy/setups.js';
import { World } from '../../supervisor/policy/world.js';
import { watched } from './watched.js';

const ids = (from, to) => Array.from({ length: to - from }, (_, index) => `s${from + index}`);

function crowd(size, settings) {
  const listed = servers(size, (index) => ({ country: index % 4 === 0 ? 'de' : 'us' }));
  const profile = { health: { budget: '10GB/day' }, pools: { default: { exits: 'all' } }, ...settings };
  return watched(new World(listed, profile)).run(5 * MINUTE);
}

test('a few dead proxies among many are no alert, and most of them are one', () => {
  const world = crowd(40)
    .change(ids(0, 8), { alive: false })
    .run(10 * MINUTE);
  expect([world.heard(), world.verdict()]).toMatchObject([
    [],
    { level: 'ok', text: expect.stringMatching(/^Checks pass: 32 exits serve, at .*, beside 8 down\./) },
  ]);

  world.change(ids(8, 25), { alive: false }).run(10 * MINUTE);
  expect([world.heard(), world.verdict()]).toMatchObject([
    ['+pool_short'],
    { level: 'warn', blame: 'server', text: expect.stringMatching(/^25 of the 40 servers of the pool default fail/) },
  ]);

  world.change(ids(0, 25), { alive: true }).until(() => world.serving.length > 25, 24 * 60 * MINUTE);
  expect(world.run(MINUTE).heard()).toEqual(['-pool_short']);
});

test('among hundreds of exits, an outage is still an alert, and the hour is counted whole', () => {
  const world = crowd(210);
  const seconds = () => [...world.monitor.history].find(([key]) => key.endsWith(':pool:default'))[1].seconds;
  const before = seconds();
  world.run(MINUTE);
  expect(Math.abs(seconds() - before - 60)).toBeLessThanOrEqual(5);
  world.uplink = false;
  world.until(() => world.news.length > 0, 30 * MINUTE);
  expect([world.heard(), world.verdict().level]).toEqual([['+uplink_down'], 'critical']);
  expect(censusOf(world.state, 'default').statuses).toMatchObject({ running: 0, down: 210 });
  world.uplink = true;
  expect([world.run(2 * MINUTE).heard(), world.verdict().level]).toEqual([['-uplink_down'], 'ok']);
});

test('a lost country is named, and stays in the counts', () => {
  const german = ids(0, 40).filter((_, index) => index % 4 === 0);
  const world = crowd(40).change(german.slice(1), { alive: false });
  expect(world.run(10 * MINUTE).heard()).toEqual([]);
  world.change(german, { alive: false }).run(10 * MINUTE);
  expect([world.heard(), world.verdict()]).toMatchObject([
    ['+pool_short'],
    {
      level: 'warn',
      text: expect.stringMatching(/^The pool default has no live exit in DE \(10 down\)\. 30 exits serve\.$/),
    },
  ]);
  expect(censusOf(world.state, 'default').countries.at(-1)).toEqual({ country: 'de', exits: 0 });
});

test('with few members, each exit still has its alerts', () => {
  const world = crowd(5).change('s0', { latency: 900 });
  expect(world.run(10 * MINUTE).heard()).toEqual(['+exit_latency']);
});

test('banned members do not make a pool short', () => {
  const world = crowd(12);
  for (const target of ids(0, 8)) world.command({ type: 'ban', target });
  expect([world.run(10 * MINUTE).heard(), world.verdict().level]).toEqual([[], 'ok']);
});

test('the census counts every exit, and a steered one is among the few that are shown', () => {
  const world = crowd(40);
  world.command({ type: 'pin', target: 's39' });
  expect(censusOf(world.state, 'default')).toMatchObject({
    members: 40,
    statuses: { running: 40, down: 0 },
    countries: [
      { country: 'us', exits: 30 },
      { country: 'de', exits: 10 },
    ],
  });
  world.change(ids(0, 15), { alive: false }).run(5 * MINUTE);
  const shown = standingOut(world.state, 'default');
  const down = shown.filter(({ phase }) => phase.status === 'down');
  expect([shown.length, down.length, shown[0].upstream.id]).toEqual([20, 10, 's39']);
});
