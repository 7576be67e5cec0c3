import { expect, test } from 'vitest';
import { HOUR, SECOND } from '../../../src/lib/units.ts';
import {
  withSample,
  quarantined,
  healthStatusOf,
  NO_RECORD,
  statsOf,
} from '../../../src/supervisor/policy/health/record.ts';
import { bandOf, scoreOf } from '../../../src/supervisor/policy/health/score.ts';
import { trendOf, withResult } from '../../../src/supervisor/policy/health/speed.ts';

const IDEAL = {
  latencyMs: 300,
  bestLatencyMs: 300,
  connections: 0,
  busyAt: 50,
  cpuPercent: 0,
  memoryMb: 0,
  failRate: 0,
};

test.each([
  [{}, 100],
  [{ latencyMs: 3000 }, 60],
  [{ connections: 100 }, 70],
  [{ cpuPercent: 100 }, 80],
  [{ memoryMb: 1000 }, 90],
  [{ failRate: 0.25 }, 75],
])('an ideal exit but for %j scores %i', (fault, total) => {
  expect(scoreOf({ ...IDEAL, ...fault }).total).toBeCloseTo(total);
});

test('latency alone reaches every band', () => {
  const bands = [300, 500, 750, 1100, 1500].map((latencyMs) =>
    bandOf(scoreOf({ ...IDEAL, memoryMb: 30, latencyMs }).total),
  );
  expect(bands).toEqual(['excellent', 'good', 'fair', 'poor', 'critical']);
});

test('unmeasured is not perfect', () => {
  expect(scoreOf({ busyAt: 50, failRate: 0 }).total).toBe(50);
});

test('a window gives mean, deviation and failure rate, and from them a status', () => {
  let record = NO_RECORD;
  const status = (limits) => healthStatusOf(statsOf(record), false, { maxRtt: 500, maxFailRate: 0.5, ...limits });
  expect(status()).toBe('unknown');
  for (let at = 0; at < 40; at++) record = withSample(record, at, at < 20 ? 9000 : [100, 300, null, 100, 300][at % 5]);
  expect(statsOf(record)).toMatchObject({ meanMs: 200, deviationMs: 100, failRate: 0.2 });
  expect([status(), status({ maxRtt: 50 }), status({ maxFailRate: 0.1 })]).toEqual(['qualified', 'alive', 'alive']);
});

test('a quarantine doubles up to six hours, and a long good spell forgives', () => {
  let record = NO_RECORD;
  const next = () => (record = quarantined(record, 0)).quarantine.until;
  const lengths = Array.from({ length: 2000 }, next);
  expect([...lengths.slice(0, 3), lengths.at(-1)]).toEqual([15 * SECOND, 30 * SECOND, 60 * SECOND, 6 * HOUR]);
  for (let at = 0; at < 20; at++) record = withSample(record, at, 100);
  expect(next()).toBe(15 * SECOND);
});

test('speed history is a day long and has a trend', () => {
  let record;
  for (let hour = 0; hour < 48; hour++)
    record = withResult(record, { at: hour * HOUR, mbps: 50 - hour, source: 'test' });
  expect(record.history).toHaveLength(24);
  const speeds = record.history.map(({ mbps }) => mbps);
  expect([speeds, speeds.toReversed(), speeds.slice(0, 4)].map(trendOf)).toEqual(['falling', 'rising', 'steady']);
});
