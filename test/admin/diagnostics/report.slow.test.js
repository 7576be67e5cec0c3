import { expect, test } from 'vitest';
import { predictionOf, reportOf } from '../../../src/admin/api/responses/report.ts';
import { upstreamsOf, upstreamsQuery } from '../../../src/admin/api/responses/upstreams.ts';
import { HOUR, MINUTE } from '../../../src/lib/units.ts';
import { servers } from '../../supervisor/policy/setups.js';
import { settled } from '../../supervisor/policy/world.js';
import { watched } from './watched.js';

const report = (world, hours) => reportOf(world.state, world.monitor.history, hours, world.now);

test('a report gives uptime, latency, trends and failovers, and what to do', () => {
  const traits = (index) => (index < 2 ? { subscriptions: ['near'] } : { subscriptions: ['far'], latency: 400 });
  const world = watched(settled(servers(3, traits), { exits: 3, objective: 'alive' }));
  world.load = { connections: 9, mbps: 8 };
  world.reload({ subscriptions: [{ name: 'near', usedBytes: 0, totalBytes: 100e9 }] }).run(4 * HOUR);
  world.change('s2', { latency: 800 }).run(3.5 * HOUR);
  Object.assign(world, { uplink: false }).run(30 * MINUTE);
  const { pools, providers, recommendations, covered_hours: covered } = report(world, 24);
  expect(covered).toBeCloseTo(8, 1);
  expect(pools[0].uptime_percent).toBeCloseTo(93.9, 0);
  expect(pools[0].down_bytes / 1e9).toBeCloseTo(27, 0);
  expect(providers).toMatchObject([
    { name: 'far', latency_trend: 'rising', uptime_percent: expect.closeTo(100, 0) },
    { name: 'near', latency_trend: 'steady', latency_ms: expect.closeTo(100, 0) },
  ]);
  expect(recommendations).toEqual([
    expect.stringMatching(/the 100 GB left on near last \d+ h/),
    expect.stringMatching(/default had no exit for (29|30) min/),
    expect.stringMatching(/no spare/),
    expect.stringMatching(/from far answer in .*tier: 2/),
  ]);
  expect(report(world, 1).pools[0].uptime_percent).toBeLessThan(70);
});

test('a failover counts against the provider of the server that died', () => {
  const world = watched(
    settled(
      servers(3, (index) => ({ subscriptions: [`p${index}`] })),
      { exits: 1 },
    ),
  ).run(MINUTE);
  const [dead] = world.serving;
  const { pools, providers } = report(world.change(dead, { alive: false }).run(10 * MINUTE), 1);
  expect(pools[0].failovers).toBe(1);
  expect(providers.filter(({ failovers }) => failovers).map(({ name }) => name)).toEqual([dead.replace('s', 'p')]);
});

test('a prediction follows the time of day, once there are two days of it', () => {
  const world = watched(settled(servers(6), { exits: { min: 1, max: 6 } }, { speedTest: false }));
  const predicted = () => predictionOf(world.state, world.monitor.history, 'default', 24, world.now);
  function liveADay() {
    for (let hour = 0; hour < 24; hour++) {
      world.load = { connections: new Date(world.now).getUTCHours() === 20 ? 180 : 10, mbps: 0 };
      world.run(HOUR - (world.now % HOUR));
    }
  }
  liveADay();
  expect(predicted()).toMatchObject({
    enough_history: false,
    predictions: [],
    message: expect.stringContaining('too little history'),
  });
  liveADay();
  const { predictions, message, enough_history: enough } = predicted();
  expect([enough, message]).toEqual([
    true,
    expect.stringContaining('20:00 UTC, with about 180 connections on 4 exits'),
  ]);
  expect(predictions.find(({ at }) => at.includes('T03'))).toMatchObject({
    connections: expect.closeTo(10, 0),
    exits_needed: 1,
  });
});

test('each upstream says why it is not in use, and the list can be searched, sorted and paged', () => {
  const traits = [{}, { alive: false }, { tier: 2 }, {}, { name: 'elsewhere' }];
  const world = settled(
    servers(5, (index) => traits[index]),
    { exits: 1, match: { exclude: 'elsewhere' } },
  );
  world.command({ type: 'ban', target: 's3' });
  world.run(2 * MINUTE);
  const ask = (query) => upstreamsOf(world.state, upstreamsQuery.parse(query), world.now);
  expect(Object.fromEntries(ask({}).upstreams.map(({ id, reason }) => [id, reason]))).toEqual({
    s0: expect.stringMatching(/in the pool default is running/),
    s1: expect.stringMatching(/failed/),
    s2: expect.stringMatching(/lower tier than 2/),
    s3: 'an operator banned it',
    s4: "no pool's match takes it",
  });
  expect(ask({ search: 'ELSE socks' })).toMatchObject({ total: 5, matching: 1 });
  expect(ask({ sort: 'name', order: 'desc', offset: 1, limit: 2 }).upstreams.map(({ name }) => name)).toEqual([
    's2',
    's1',
  ]);
});
