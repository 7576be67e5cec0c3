/** A zone's clock, and whether a rule is in force by it. */
import { getOrInsert } from '../lib/maps.ts';
import { DAY, MINUTE } from '../lib/units.ts';
import type { Schedule } from './rule.ts';

export const WEEKDAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];
const MINUTES_A_DAY = DAY / MINUTE;

/** What a zone's calendar and clock show. */
export interface LocalTime {
  /** Days since 1 January 1970. */
  day: number;
  minute: number;
}

const clocks = new Map<string, Intl.DateTimeFormat>();
/** Every connection asks, and reading a zone's clock is slow. */
let last: { timeZone: string; minute: number; local: LocalTime } | undefined;

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(clockOf(name));
  } catch {
    return false;
  }
}

export function localTime(timeZone = 'UTC', at: number): LocalTime {
  const minute = Math.floor(at / MINUTE);
  if (timeZone === 'UTC') return split(minute);
  if (last?.minute !== minute || last.timeZone !== timeZone)
    last = { timeZone, minute, local: split(shownAt(timeZone, minute)) };
  return last.local;
}

/** When a zone's clock comes to a time, or jumps over it. */
export function momentOf(timeZone = 'UTC', { day, minute }: LocalTime): number {
  const wanted = day * MINUTES_A_DAY + minute;
  if (timeZone === 'UTC') return wanted * MINUTE;
  let [before, after] = [wanted - MINUTES_A_DAY, wanted + MINUTES_A_DAY];
  while (after - before > 1) {
    const middle = Math.floor((before + after) / 2);
    if (shownAt(timeZone, middle) >= wanted) after = middle;
    else before = middle;
  }
  return after * MINUTE;
}

/** Monday is 0. */
export function weekdayOf(day: number): number {
  return (((day + 3) % 7) + 7) % 7;
}

/** A night belongs to the day on which it starts. */
export function isInForce({ time, days, expires }: Schedule, timeZone: string | undefined, at: number): boolean {
  if (expires !== undefined && at >= expires) return false;
  if (!time && !days) return true;
  const { day, minute } = localTime(timeZone, at);
  const isOn = (start: number): boolean => !days || days.includes(weekdayOf(start));
  if (!time) return isOn(day);
  return time.some(({ from, to }) =>
    minute >= from ? (to < from || minute < to) && isOn(day) : to < from && minute < to && isOn(day - 1),
  );
}

/** Such as `2027-06-30 18:00 Europe/Berlin`. */
export function formatLocal(timeZone = 'UTC', at: number): string {
  const { day, minute } = localTime(timeZone, at);
  return `${formatDay(day)} ${formatMinute(minute)} ${timeZone}`;
}

export function formatDay(day: number): string {
  return new Date(day * DAY).toISOString().slice(0, 10);
}

export function formatMinute(minute: number): string {
  return [Math.floor(minute / 60), minute % 60].map((part) => String(part).padStart(2, '0')).join(':');
}

function split(minutes: number): LocalTime {
  const day = Math.floor(minutes / MINUTES_A_DAY);
  return { day, minute: minutes - day * MINUTES_A_DAY };
}

/** Both are minutes since 1970: by UTC, and by the zone's clock. */
function shownAt(timeZone: string, minute: number): number {
  const parts = clockOf(timeZone).formatToParts(minute * MINUTE);
  const part = (name: string): number => Number(parts.find(({ type }) => type === name)?.value);
  return Date.UTC(part('year'), part('month') - 1, part('day'), part('hour'), part('minute')) / MINUTE;
}

function clockOf(timeZone: string): Intl.DateTimeFormat {
  const date = { year: 'numeric', month: 'numeric', day: 'numeric' } as const;
  const format = { timeZone, ...date, hour: 'numeric', minute: 'numeric', hourCycle: 'h23' } as const;
  return getOrInsert(clocks, timeZone, () => new Intl.DateTimeFormat('en-GB', format));
}
