/** Reads the moments that people give: when a rule expires, and which one `route` is asked about. */
import { refuse } from '../lib/errors.ts';
import { DAY, MINUTE, parseDuration } from '../lib/units.ts';
import { weekdayNamed } from './items.ts';
import { localTime, momentOf, weekdayOf } from './time.ts';

const LONGEST_LIFE_DAYS = 3660;
const NOON = 12 * 60;

/** A duration from now, or a moment. One that states no offset is by the zone's clock, and a date lasts to its end. */
export function readExpiry(written: string, timeZone: string | undefined, now: number): number {
  const duration = parseDuration(written);
  const at = duration === undefined ? readDate(written.trim(), timeZone) : now + duration;
  if (at === undefined) refuse('expires must be a duration such as 1h, or a moment such as 2030-01-31T22:00+01:00.');
  if (at <= now) refuse('expires is not in the future, so the rule would never apply.');
  if (at > now + LONGEST_LIFE_DAYS * DAY) refuse('expires is over 10 years away. Leave it out for a rule that stays.');
  return at;
}

/** A whole moment, or the next time that the zone's clock shows `22:30`, `sat 22:30` or noon on `sat`. */
export function readAskedMoment(written: string, timeZone: string | undefined, now: number, key: string): number {
  const [, name, hours, minutes] = /^([a-z]+)?,? *(?:([01]?\d|2[0-3]):([0-5]\d))?$/i.exec(written.trim()) ?? [];
  const today = localTime(timeZone, now);
  const minute = hours === undefined ? NOON : Number(hours) * 60 + Number(minutes);
  if (name === undefined && hours === undefined) {
    const moment = written.trim().replace(/^\d{4}-\d\d-\d\d$/, '$&T00:00');
    const at = (timeZone ? readDate(moment, timeZone) : undefined) ?? Date.parse(written);
    if (!Number.isNaN(at)) return at;
  } else {
    const first = today.day + Number(minute < today.minute);
    const weekday = name === undefined ? weekdayOf(first) : weekdayNamed(name);
    if (weekday !== undefined)
      return momentOf(timeZone, { day: first + ((weekday - weekdayOf(first) + 7) % 7), minute });
  }
  return refuse(`${key} must be a moment such as 2030-01-31T09:30+01:00, or a day and a time such as "sat 22:30".`);
}

/** A date alone lasts to its end. */
export function readDate(written: string, timeZone: string | undefined): number | undefined {
  const [, date = '', time, offset] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i.exec(written) ?? [];
  const midnight = Date.parse(`${date}T00:00Z`);
  const stated = time ? Date.parse(`${date}T${time}${offset?.toUpperCase() ?? 'Z'}`) : midnight + DAY;
  // Date.parse reads 30 February as a day in March.
  if (Number.isNaN(stated) || !new Date(midnight).toISOString().startsWith(date)) return undefined;
  return offset ? stated : momentOf(timeZone, localTime('UTC', stated)) + (stated % MINUTE);
}
