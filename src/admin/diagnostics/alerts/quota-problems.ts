import { formatSize } from '../../../lib/units.ts';
import { formatDay } from '../../../routing/time.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { describePeriod, firstDayOf } from '../../../users/period.ts';
import { usedBy } from '../../../users/usage.ts';
import type { Problem } from './kinds.ts';

const WARN_AT_PERCENT = 80;

/** The subject names the period, so each period has alerts of its own. */
export function quotaProblems({ setup, ledger }: Snapshot, now: number): Problem[] {
  return setup.config.users.flatMap(({ name, quota, enabled, expires = Infinity }): Problem | [] => {
    if (!quota || !enabled || now >= expires) return [];
    const { bytes, period } = quota;
    const { up, down } = usedBy(ledger, name, period, now);
    if (100 * (up + down) < WARN_AT_PERCENT * bytes || up + down === 0) return [];
    const isSpent = up + down >= bytes;
    const share = isSpent ? 'up' : `${WARN_AT_PERCENT}% of`;
    const since = period === 'total' ? '' : `:${formatDay(firstDayOf(period, ledger.timeZone, now))}`;
    return {
      kind: isSpent ? 'quota_spent' : 'quota_low',
      subject: `user:${name.toLowerCase()}${since}`,
      severity: 'warn',
      message: `the user ${name} has used ${share} their quota of ${formatSize(bytes)}${describePeriod(period, ledger.timeZone, now)}`,
      afterMs: 0,
    };
  });
}
