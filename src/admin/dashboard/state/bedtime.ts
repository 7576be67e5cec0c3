import { MINUTE } from '../../../lib/units.ts';
import type { TimedRules, TimedRuleView } from '../../api/responses/rules.ts';

const AHEAD_MINUTES = 120;

/** Whether one more hour passes the rule. A site that is blocked on whole days stays so. */
export function yieldsToLift({ to, time, days, other_conditions: others }: TimedRuleView): boolean {
  return to === 'reject' && (time !== null || (days !== null && days.length < 7 && others.length === 0));
}

/** When a user's next block of some hours begins, if that is soon. For one that is in force, it is `now`. */
export function nextBlockOf({ timezone: timeZone, rules }: TimedRules, now: number): number | undefined {
  const blocks = rules.filter((rule) => rule.enabled && yieldsToLift(rule));
  if (blocks.some((rule) => rule.in_force)) return now;
  const parts = { weekday: 'short', hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  const clock = new Intl.DateTimeFormat('en-GB', { timeZone, ...parts });
  for (let ahead = 1; ahead <= AHEAD_MINUTES; ahead++) {
    const at = now - (now % MINUTE) + ahead * MINUTE;
    const [day = '', minute = ''] = clock.format(at).toLowerCase().split(/,? /);
    const begins = (ranges: string[] | null): boolean => (ranges ?? ['00:00']).some((each) => each.startsWith(minute));
    if (blocks.some(({ time, days }) => begins(time) && (days?.includes(day) ?? true))) return at;
  }
  return undefined;
}
