/** What measuring costs in data. */
import { CHECK_BYTES } from '../../../config/profile/sections/health.ts';
import { DAY } from '../../../lib/units.ts';
import type { Moment } from '../turn.ts';
import type { Health } from './state.ts';

/** The counts start again at midnight UTC. */
export function spentToday({ state: { health }, now }: Moment): Health['spent'] {
  const day = Math.floor(now / DAY);
  if (health.spent.day !== day) health.spent = { day, speedTestBytes: 0, probes: 0, probeBytes: 0 };
  return health.spent;
}

export function countProbe(moment: Moment, bodyBytes = 0): void {
  const spent = spentToday(moment);
  spent.probes++;
  spent.probeBytes += CHECK_BYTES + bodyBytes;
}
