import { MINUTE } from '../../../lib/units.ts';
import { formatMinute, localTime, weekdayOf, WEEKDAYS } from '../../../routing/time.ts';
import type { TimedRules } from '../../api/responses/rules.ts';

const AHEAD_MINUTES = 120;

/** When a user's next block of some hours begins, if that is soon. For one that is in force, it is `now`. */
export function nextBlockOf({ timezone, rules }: TimedRules, now: number): number | undefined {
  const blocks = rules.filter((rule) => rule.enabled && rule.can_be_lifted);
  if (blocks.some((rule) => rule.in_force)) return now;
  for (let ahead = 1; ahead <= AHEAD_MINUTES; ahead++) {
    const at = now - (now % MINUTE) + ahead * MINUTE;
    const local = localTime(timezone, at);
    const [day, minute] = [WEEKDAYS[weekdayOf(local.day)]!.slice(0, 3), formatMinute(local.minute)];
    const begins = (ranges: string[] | null): boolean => (ranges ?? ['00:00']).some((each) => each.startsWith(minute));
    if (blocks.some(({ time, days }) => begins(time) && (days?.includes(day) ?? true))) return at;
  }
  return undefined;
}
