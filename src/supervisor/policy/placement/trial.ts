/** What becomes of a new exit, and of the one that it was to replace. */
import { isDown, isLive, isRetired, leavingOf, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { blameUpstream } from '../health/uplink.ts';
import { setAside } from '../overrides/overrides.ts';
import { exitById, exitsOf, exitState, type State } from '../state.ts';
import { label, type Turn } from '../turn.ts';
import { drainExit, isRescue, keepExit, noteFailover, removeExit, settleFailover, whyReplaced } from './exits.ts';
import { mayStayOutdated, postponeRenewal } from './follow-setup.ts';
import { wantsReplacing } from './replace.ts';

/** How long silent exits get to answer after another server has: at least this, and twice their round trip. */
const LAST_CHANCE_MS = 500;

/** The exit that one on trial would take over from. A spare takes the place of any that is dead. */
export function placeOf(state: State, exit: Exit): Exit | undefined {
  if (!isRescue(state, exit)) return exitById(state, predecessorOf(exit));
  return exitsOf(state, exit.pool).find((old) => isDown(old) && wantsReplacing(old) && !old.pinned);
}

/** When the uplink comes back, a new exit may be the first to show it. The old ones must not lose their places for that. */
export function mustWait({ state, steady, effects }: Turn, exit: Exit): boolean {
  const waits = exitsOf(state, exit.pool).map((old) => {
    const { silentAt, failedAlone, uplinkSeenAt = steady } = exitState(state, old).health;
    if (silentAt === undefined || failedAlone || !wantsReplacing(old)) return 0;
    return uplinkSeenAt + Math.max(LAST_CHANCE_MS, 2 * (old.timing?.usualMs ?? 0)) - steady;
  });
  const afterMs = Math.max(...waits);
  if (afterMs > 0) effects.push({ type: 'wake', afterMs });
  return afterMs > 0;
}

/** Stops a successor that has failed or is no longer needed, and tells whether it did. */
export function abandonTrial(turn: Turn, exit: Exit, fault: string | undefined): boolean {
  const old = placeOf(turn.state, exit);
  if (isRescue(turn.state, exit)) return abandonRescue(turn, exit, old, fault);
  if (!old) return false;
  if (!wantsReplacing(old)) {
    drainExit(
      turn,
      exit,
      `${label(old)} ${isRetired(old) ? 'has another successor' : 'needs no replacement after all'}`,
    );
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

/** Once one of the old exits is back, the usual search will do for the others. */
function abandonRescue(turn: Turn, exit: Exit, old: Exit | undefined, fault: string | undefined): boolean {
  const { state } = turn;
  const isBack = (each: Exit): boolean => isLive(each) && each.startedAt < exit.startedAt;
  if (old && !fault && !exitsOf(state, exit.pool).some(isBack)) return false;
  if (fault) {
    blameUpstream(turn, exit);
    removeExit(turn, exit, `it failed its trial (${fault})`);
  } else drainExit(turn, exit, 'the pool does not need it after all');
  return true;
}

export function takeOver(turn: Turn, exit: Exit, old: Exit | undefined): void {
  if (old && exitState(turn.state, exit).placement.isRescue) noteFailover(turn, old, exit);
  settleFailover(turn, exit, 'done');
  if (!old) return;
  const reason = `${label(exit)} takes over, as ${whyReplaced(old)}`;
  if (leavingOf(old)?.kind === 'operator') setAside(turn, old, reason);
  else if (isStillNeeded(turn, old)) keepExit(old);
  else drainExit(turn, old, reason);
}

/** Another exit may have died during an optional swap or a rotation, and then the pool cannot spare this one. */
function isStillNeeded({ state }: Turn, old: Exit): boolean {
  const others = exitsOf(state, old.pool).filter((exit) => exit !== old && isLive(exit));
  const min = state.setup.config.pools[old.pool]?.exits.min ?? 0;
  const kind = leavingOf(old)?.kind;
  return (kind === 'optional' || kind === 'rotation') && isLive(old) && others.length < min;
}
