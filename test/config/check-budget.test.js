import { expect, test } from 'vitest';
import { CHECK_BYTES, checkIntervalOf } from '../../src/config/profile/sections/health.ts';
import { DAY, MB, SECOND } from '../../src/lib/units.ts';
import { configFrom } from './config.js';

const healthWith = (budget) =>
  configFrom(JSON.stringify({ upstreams: ['socks://127.0.0.1:1'], health: { budget } }), 'profile.yaml').health;

test('a budget is written for a day or a month', () => {
  const written = [undefined, '50MB/day', '50 mb per day', '3GB/month'];
  expect(written.map((budget) => healthWith(budget).budget / MB)).toEqual([200, 50, 50, 100]);
  for (const budget of ['200MB', '200/day', '1kB/day', '1GB/week'])
    expect(() => healthWith(budget)).toThrow(/health\.budget.*200MB\/day/s);
});

test('checks fit the budget at every size, in few steps', () => {
  for (const health of ['1MB/day', '200MB/day', '5GB/day'].map(healthWith)) {
    const intervals = Array.from({ length: 2001 }, (_, exits) => checkIntervalOf(health, exits));
    expect(intervals.filter((ms, exits) => (exits * CHECK_BYTES * DAY) / ms > health.budget)).toEqual([]);
    expect(new Set(intervals).size).toBeLessThan(14);
  }
  expect(checkIntervalOf(healthWith(), 8)).toBe(30 * SECOND);
});
