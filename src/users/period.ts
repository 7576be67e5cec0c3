/** When a quota starts again. Days and weeks go by `routing.timezone`, and months by UTC. */
import { DAY } from '../lib/units.ts';
import { formatLocal, localTime, momentOf, weekdayOf } from '../routing/time.ts';
import { spanOf } from './span.ts';
import type { Quota } from './user.ts';

type Period = Quota['period'];

/** Finding a midnight is slow, and every user with a quota asks for the same one. */
const lastEnds = new Map<Period, { timeZone?: string; day: number; at: number }>();

/** The first day of the period that `now` is in, in days since 1970. */
export function firstDayOf(period: Period, timeZone: string | undefined, now: number): number {
  if (period === 'total') return 0;
  if (period === 'monthly') return Math.floor(now / DAY) - new Date(now).getUTCDate() + 1;
  const { day } = localTime(timeZone, now);
  return period === 'daily' ? day : day - weekdayOf(day);
}

/** Undefined for a quota that never starts again. */
export function renewalOf(period: Period | undefined, timeZone: string | undefined, now: number): number | undefined {
  if (period === undefined || period === 'total') return undefined;
  if (period === 'monthly') return Date.UTC(new Date(now).getUTCFullYear(), new Date(now).getUTCMonth() + 1);
  const day = firstDayOf(period, timeZone, now) + (period === 'daily' ? 1 : 7);
  let end = lastEnds.get(period);
  if (end?.day !== day || end.timeZone !== timeZone)
    lastEnds.set(period, (end = { timeZone, day, at: momentOf(timeZone, { day, minute: 0 }) }));
  return end.at;
}

/** The words that follow "their quota". There are none for one that never starts again. */
export function describePeriod(period: Period | undefined, timeZone: string | undefined, now: number): string {
  if (period === undefined || period === 'total') return '';
  const renewal = formatLocal(period === 'monthly' ? 'UTC' : timeZone, renewalOf(period, timeZone, now)!);
  return ` for the ${spanOf(period)}, which starts again on ${renewal}`;
}
