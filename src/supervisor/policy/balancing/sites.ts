import { isDown, isLive, isRetired, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { exitsToAttend } from '../all-exits/attention.ts';
import { slowdownOf } from '../health/degradation.ts';
import { exitsOf, exitState, hasLasted } from '../state.ts';
import type { Turn } from '../turn.ts';

/** A redial can bring a site to an exit that had none left. */
const RELEASE_EVERY_MS = { usual: 2 * SECOND, empty: 10 * SECOND };
/** Shared exits stop serving by the hundred, and each costs the gateway a call. */
const MOST_CALLS = 50;

/** Lets sites move off the exits that do not serve: each when it has been idle, and all at a deadline. */
export function moveSites(turn: Turn): void {
  const { state, steady } = turn;
  const { config } = state.setup;
  let calls = 0;
  for (const exit of exitsToAttend(turn)) {
    const { sites, health, load, timers } = exitState(state, exit);
    const serves = exit.phase.status === 'running' && !exit.hold;
    const deadline = Math.min(config.sites.deadline, isRetired(exit) ? config.swap.drain / 2 : Infinity);
    const overdue = hasLasted(timers, 'not serving', !serves, steady, deadline);
    const keepsNone = (config.pools[exit.pool]?.affinity ?? 'none') === 'none';
    if (keepsNone) sites.count = 0;
    else if (serves) sites.count = undefined;
    const everyMs = RELEASE_EVERY_MS[sites.count === 0 ? 'empty' : 'usual'];
    if (exit.shared && isStarting(exit)) continue;
    if (serves || keepsNone || load.readAt === 0 || steady - sites.askedAt < everyMs) continue;
    // The gateway sends a dead exit's sites elsewhere by itself. Until the uplink is cleared of blame, they may yet come back.
    if (isDown(exit) && !health.failedAlone && !isRetired(exit)) continue;
    if (exit.shared && ((sites.count === 0 && !isRetired(exit)) || ++calls > MOST_CALLS)) continue;
    sites.askedAt = steady;
    turn.effects.push({
      type: 'releaseSites',
      exit,
      idleMs: overdue || mustLeaveAtOnce(turn, exit) ? 0 : config.sites.idle,
    });
  }
}

function mustLeaveAtOnce({ state }: Turn, exit: Exit): boolean {
  const isBad = exitState(state, exit).traffic.degraded ?? (isRetired(exit) ? slowdownOf(state, exit) : undefined);
  const isOutranked =
    state.setup.config.pools[exit.pool]?.prefer === 'listed' ||
    exitsOf(state, exit.pool).some((other) => other.selected && isLive(other));
  return isDown(exit) || isOutranked || isBad !== undefined || exit.dismissed === true;
}
