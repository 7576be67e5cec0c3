/** What measuring costs in data. */
import { DAY } from '../../../lib/units.ts';
import type { Moment } from '../turn.ts';
import type { Health } from './state.ts';

/** An estimate of one check on the wire, with its handshakes. Only the core could count it. */
const PROBE_BYTES = 6000;

/** The counts start again at midnight UTC. */
export function spentToday({ state: { health }, now }: Moment): Health['spent'] {
  const day = Math.floor(now / DAY);
  if (health.spent.day !== day) health.spent = { day, speedTestBytes: 0, probes: 0, probeBytes: 0 };
  return health.spent;
}

export function countProbe(moment: Moment, bodyBytes = 0): void {
  const spent = spentToday(moment);
  spent.probes++;
  spent.probeBytes += PROBE_BYTES + bodyBytes;
}
