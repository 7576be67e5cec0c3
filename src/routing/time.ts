import { getOrInsert } from '../lib/maps.ts';
import { MINUTE } from '../lib/units.ts';
import type { TimeRange } from './rule.ts';

const clocks = new Map<string, Intl.DateTimeFormat>();
/** Every connection asks, and reading a zone's clock is slow. */
let last: { timeZone: string; minute: number; ofDay: number } | undefined;

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(clockOf(name));
  } catch {
    return false;
  }
}

export function minuteOfDay(timeZone = 'UTC', at: number): number {
  const minute = Math.floor(at / MINUTE);
  if (last?.minute !== minute || last.timeZone !== timeZone) {
    const [hours = 0, minutes = 0] = clockOf(timeZone).format(at).split(':').map(Number);
    last = { timeZone, minute, ofDay: hours * 60 + minutes };
  }
  return last.ofDay;
}

export function isWithin(ranges: readonly TimeRange[], minute: number): boolean {
  return ranges.some(({ from, to }) => (from < to ? minute >= from && minute < to : minute >= from || minute < to));
}

function clockOf(timeZone: string): Intl.DateTimeFormat {
  const format = { timeZone, hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  return getOrInsert(clocks, timeZone, () => new Intl.DateTimeFormat('en-GB', format));
}
