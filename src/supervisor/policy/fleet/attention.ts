/** Nearly all of a fleet's exits need nothing in a turn, so a turn goes through them once and then leaves those alone. */
import type { Exit } from '../../../cluster/topology/intent.ts';
import { isFleet, type State } from '../state.ts';
import type { Turn } from '../turn.ts';

/** Every exit but the shared ones that serve quietly. Do not change the list. */
export function exitsToAttend(turn: Turn): Exit[] {
  const { state, attended } = turn;
  const { exits, cores } = state.intent;
  if (attended?.among === exits && attended.count === exits.length) return attended.exits;
  const fleets = new Set(cores && state.intent.pools.flatMap(({ name }) => (isFleet(state, name) ? name : [])));
  const some = exits.filter((exit) => !(exit.shared && fleets.has(exit.pool) && isQuiet(state, exit)));
  turn.attended = { among: exits, count: exits.length, exits: some };
  return some;
}

function isQuiet({ byExit, intent }: State, exit: Exit): boolean {
  const seen = byExit.get(exit.id);
  if (!seen || exit.phase.name !== 'active' || exit.phase.status !== 'running' || exit.hold) return false;
  const { health, fleet } = seen;
  if (health.suspect || health.failures > 0 || health.balancerDown || health.ejection) return false;
  if (health.probeStartedAt !== undefined || !health.process.running || health.process.crashes > 0) return false;
  if (!fleet.isKnown || fleet.hasCrashed || exit.unchecked || intent.deadUrls) return false;
  return !seen.placement.renewal && seen.speed.testDue !== 'asked';
}
