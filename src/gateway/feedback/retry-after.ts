import { HOUR, SECOND } from '../../lib/units.ts';

/** A `Retry-After`, in seconds or as an HTTP date, as a wait of up to an hour. Undefined for anything else. */
export function readRetryAfter(written: string | number): number | undefined {
  const text = String(written).trim();
  // Date.parse finds a date in nearly anything.
  const isDate = /^[a-z]{3,9},? .*\d\d:\d\d:\d\d/i.test(text.slice(0, 40));
  const until = isDate ? Date.parse(text.endsWith('GMT') ? text : `${text} GMT`) : NaN;
  const ms = /^\d+(\.\d+)?$/.test(text) ? Number(text) * SECOND : until - Date.now();
  return Number.isNaN(ms) ? undefined : Math.min(HOUR, Math.max(0, ms));
}
