import { PassThrough } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { withAddedRules } from '../../src/config/added-rules.ts';
import { Curfew } from '../../src/gateway/curfew.ts';
import { Flow } from '../../src/gateway/metering/flows.ts';
import { HOUR } from '../../src/lib/units.ts';
import { Guard } from '../../src/routing/guard.ts';
import { Matcher } from '../../src/routing/matcher.ts';
import { Router } from '../../src/routing/router.ts';
import { routesOf } from '../../src/routing/routes.ts';
import { rulebookOf } from '../../src/routing/rulebook.ts';
import { profileOf } from '../routing/routers.js';

const NINE = Date.parse('2030-01-04T21:00Z');
const BEDTIME = { user: 'kid', time: '21:00-07:00', to: 'reject' };
afterEach(() => vi.restoreAllMocks());

function rulesOf(rules, added = [], lookUp = async () => []) {
  const stored = added.map((rule) => ({ id: 'x', name: 'n', priority: 100, enabled: true, ...rule }));
  const { routing } = withAddedRules(profileOf({ timezone: 'UTC', rules }), stored);
  const { routes, lists } = rulebookOf(routesOf(routing));
  const matcher = new Matcher(routes, 'UTC', (name) => lists.get(name));
  const guard = new Guard({ ports: [], machine: [], closed: [] }, () => []);
  return { matcher, router: new Router({ ...routing, matcher, guard, lookUp }) };
}

function gatewayWith(...first) {
  let rules = rulesOf(...first);
  const [flows, ended] = [[], []];
  const end = (flow) => (flow.client.destroy(), ended.push(flow.host));
  const curfew = new Curfew({ rules: () => rules, flows, end });
  return {
    flows,
    ended,
    follow: (...next) => (rules = rulesOf(...next)),
    open(host, more) {
      const flow = new Flow(new PassThrough(), { host, port: 443, network: 'tcp', user: 'kid' }, {});
      flows.push(Object.assign(flow, { to: 'default' }, more));
      return flow;
    },
    /** Gives the hosts whose connections that ends. */
    async sweepAt(at) {
      vi.spyOn(Date, 'now').mockReturnValue(at);
      await curfew.sweep();
      await new Promise(setImmediate);
      return ended.splice(0);
    },
  };
}

test('a connection ends when the earlier rule that allows it does, also if that minute is slept through', async () => {
  const gateway = gatewayWith(
    [{ domain: 'late.test', time: '20:00-22:00', to: 'direct' }, { domain: 'school.test', to: 'default' }, BEDTIME],
    [{ condition: { domain: 'film.test' }, action: 'default', expires: NINE + 2 * HOUR }],
  );
  for (const name of ['game', 'late', 'film', 'school']) gateway.open(`${name}.test`);
  const ends = [];
  for (const hours of [-0.1, 0, 1.5, 2, 9]) ends.push(await gateway.sweepAt(NINE + hours * HOUR));
  expect(ends).toEqual([[], ['game.test'], ['late.test'], ['film.test'], []]);
});

const NEVER = { user: 'kid', to: 'reject' };

test('a connection ends with the allowed hours, and not for a rule without a time that comes within them', async () => {
  const rules = [{ domain: 'school.test', to: 'default' }, { user: 'kid', time: '16:00-21:00', to: 'default' }, NEVER];
  const gateway = gatewayWith(rules);
  for (const host of ['film.test', 'school.test']) gateway.open(host);
  expect(await gateway.sweepAt(NINE - 2 * HOUR)).toEqual([]);
  gateway.follow(rules, [{ condition: { domain: 'film.test' }, action: 'reject' }]);
  expect([await gateway.sweepAt(NINE - HOUR), await gateway.sweepAt(NINE)]).toEqual([[], ['film.test']]);
});

test('a connection ends when the expiring rule that let it in is taken away', async () => {
  const gateway = gatewayWith([NEVER], [{ condition: { user: 'kid' }, action: 'default', expires: NINE }]);
  gateway.open('film.test');
  expect(await gateway.sweepAt(NINE - HOUR)).toEqual([]);
  gateway.follow([NEVER]);
  expect(await gateway.sweepAt(NINE)).toEqual(['film.test']);
});

test('a reject that expires ends connections', async () => {
  const gateway = gatewayWith([], [{ condition: { user: 'kid' }, action: 'reject', expires: NINE + HOUR }]);
  gateway.open('film.test');
  expect(await gateway.sweepAt(NINE)).toEqual(['film.test']);
});

test.each([
  [{ user: 'kid' }, ['always.test', 'weekdays.test']],
  [{ domain: 'test' }, ['always.test']],
])('a lift for %j passes bedtime, and leaves %j blocked', async (condition, blocked) => {
  const blocks = Object.entries({ 'always.test': 'mon-sun', 'weekdays.test': 'mon-fri' });
  const rules = [
    BEDTIME,
    { ...BEDTIME, domain: 'film.test' },
    ...blocks.map(([domain, days]) => ({ domain, days, to: 'reject' })),
  ];
  const gateway = gatewayWith(rules, [{ condition, action: { lift: true } }]);
  for (const host of ['film.test', 'always.test', 'weekdays.test']) gateway.open(host);
  expect(await gateway.sweepAt(NINE)).toEqual(blocked);
});

test('a lift holds whatever its priority, and only for what it matches', async () => {
  const gateway = gatewayWith(
    [],
    [
      { condition: { user: 'kid', time_range: '21:00-07:00' }, action: 'reject', priority: 1 },
      { condition: { domain: 'film.test' }, action: { lift: true }, expires: NINE + HOUR },
    ],
  );
  for (const host of ['game.test', 'film.test']) gateway.open(host);
  expect([await gateway.sweepAt(NINE), await gateway.sweepAt(NINE + HOUR)]).toEqual([['game.test'], ['film.test']]);
});

test('a connection that is still being routed at that minute is judged afterwards', async () => {
  const gateway = gatewayWith([BEDTIME]);
  const flow = gateway.open('game.test', { to: undefined });
  expect(await gateway.sweepAt(NINE)).toEqual([]);
  flow.to = 'default';
  expect(await gateway.sweepAt(NINE + 1000)).toEqual(['game.test']);
});

test('a lookup that hangs holds up no other connection', async () => {
  const lookUp = (name) => (name === 'hangs.test' ? new Promise(() => {}) : Promise.resolve(['203.0.113.1']));
  const gateway = gatewayWith([{ ...BEDTIME, ip: '203.0.113.0/24', resolve: true }], [], lookUp);
  for (const host of ['hangs.test', 'game.test']) gateway.open(host);
  expect(await gateway.sweepAt(NINE)).toEqual(['game.test']);
});

test('other work gets turns while thousands are ended', async () => {
  const gateway = gatewayWith([BEDTIME]);
  for (let index = 0; index < 3000; index++) gateway.open('game.test');
  const seen = new Promise((resolve) => setImmediate(() => resolve(gateway.ended.length)));
  expect(await gateway.sweepAt(NINE)).toHaveLength(3000);
  expect(await seen).toBeLessThan(100);
});

test.each([
  [
    'no timed rule rejects',
    [
      { user: 'kid', to: 'reject' },
      { ...BEDTIME, to: 'direct' },
    ],
    0,
  ],
  ['the same rules are in force', [BEDTIME], 1],
])('the connections are not gone through while %s', async (_, rules, times) => {
  const gateway = gatewayWith(rules);
  const walk = vi.spyOn(gateway.flows, Symbol.iterator);
  for (const hours of [0, 1, 2]) await gateway.sweepAt(NINE + hours * HOUR);
  expect(walk).toHaveBeenCalledTimes(times);
});
