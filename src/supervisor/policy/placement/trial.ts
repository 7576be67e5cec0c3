/** What becomes of a new exit, and of the one that it was to replace. */
import { isLive, leavingOf, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { blameUpstream } from '../health/uplink.ts';
import { setAside } from '../overrides/overrides.ts';
import { exitById, exitsOf } from '../state.ts';
import { label, type Turn } from '../turn.ts';
import { drainExit, keepExit, removeExit, settleFailover, whyReplaced } from './exits.ts';
import { mayStayOutdated, postponeRenewal } from './follow-setup.ts';
import { wantsReplacing } from './replace.ts';

/** Stops a successor that has failed or is no longer needed, and tells whether it did. */
export function abandonTrial(turn: Turn, exit: Exit, fault: string | undefined): boolean {
  const old = exitById(turn.state, predecessorOf(exit));
  if (!old) return false;
  if (!wantsReplacing(old)) {
    removeExit(turn, exit, `${label(old)} needs no replacement after all`);
    return true;
  }
  const kind = leavingOf(old)?.kind;
  if (!fault || (kind === 'outdated' && !mayStayOutdated(turn, old))) return false;
  settleFailover(turn, exit, 'rolled back');
  removeExit(turn, exit, `it failed its trial (${fault}), so ${label(old)} stays`);
  // A renewal runs the same upstream as the exit that works, so it is the settings that failed.
  if (kind === 'outdated') postponeRenewal(turn, old);
  else blameUpstream(turn, exit);
  // An optional swap gets one try for each place in its budget.
  if (kind === 'optional') keepExit(old);
  return true;
}

export function takeOver(turn: Turn, exit: Exit, old: Exit | undefined): void {
  settleFailover(turn, exit, 'done');
  if (!old) return;
  if (leavingOf(old)?.kind === 'operator') setAside(turn, old);
  if (isStillNeeded(turn, old)) keepExit(old);
  else drainExit(turn, old, `${label(exit)} takes over, as ${whyReplaced(old)}`);
}

/** Another exit may have died during an optional swap or a rotation, and then the pool cannot spare this one. */
function isStillNeeded({ state }: Turn, old: Exit): boolean {
  const others = exitsOf(state, old.pool).filter((exit) => exit !== old && isLive(exit));
  const min = state.setup.config.pools[old.pool]?.exits.min ?? 0;
  const kind = leavingOf(old)?.kind;
  return (kind === 'optional' || kind === 'rotation') && isLive(old) && others.length < min;
}
