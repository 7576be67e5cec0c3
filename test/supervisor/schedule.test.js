import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../src/lib/units.ts';
import { cronFollowing } from '../../src/supervisor/jobs/schedule.ts';

beforeEach(() => vi.useFakeTimers({ now: new Date(2030, 0, 1, 0, 10) }));
afterEach(() => vi.useRealTimers());

test.each([
  ['stays right', 0, 0],
  ['is set back a year', -365 * DAY, 0],
  ['is set on by a night of sleep', 8 * HOUR, 1],
  ['is set on by a year', 365 * DAY, 1],
])('an hourly schedule goes on when the clock %s', async (_, byMs, madeUp) => {
  const due = vi.fn();
  const cron = cronFollowing(() => '0 * * * *', due);
  setInterval(cron.follow, MINUTE);
  await vi.advanceTimersByTimeAsync(HOUR);
  expect(due).toHaveBeenCalledTimes(1);
  vi.setSystemTime(Date.now() + byMs);
  await vi.advanceTimersByTimeAsync(2 * HOUR);
  expect(due).toHaveBeenCalledTimes(3 + madeUp);
  cron.stop();
});
