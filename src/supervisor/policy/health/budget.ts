/** What measuring costs in data. */
import { DAY } from '../../../lib/units.ts';
import type { State } from '../state.ts';

/** An estimate of one check on the wire, with its handshakes. Only the core could count it. */
const PROBE_BYTES = 6000;

/** The counts start again at midnight UTC. */
export function spentToday(state: State, now: number): State['spent'] {
  const day = Math.floor(now / DAY);
  if (state.spent.day !== day) state.spent = { day, speedTestBytes: 0, probes: 0, probeBytes: 0 };
  return state.spent;
}

export function countProbe(state: State, now: number, bodyBytes = 0): void {
  const spent = spentToday(state, now);
  spent.probes++;
  spent.probeBytes += PROBE_BYTES + bodyBytes;
}
