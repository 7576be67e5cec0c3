/** Nearly all of these pools' exits need nothing, so a turn goes through them once and then leaves those alone. */
import type { Exit } from '../../../cluster/topology/intent.ts';
import { hasAllExits, type State } from '../state.ts';
import type { Turn } from '../turn.ts';

/** Every exit but the shared ones that serve quietly. Do not change the list. */
export function exitsToAttend(turn: Turn): Exit[] {
  const { state, attended } = turn;
  const { exits, cores } = state.intent;
  if (attended?.among === exits && attended.count === exits.length) return attended.exits;
  const pools = new Set(cores && state.intent.pools.flatMap(({ name }) => (hasAllExits(state, name) ? name : [])));
  const some = exits.filter((exit) => !(exit.shared && pools.has(exit.pool) && isQuiet(state, exit)));
  turn.attended = { among: exits, count: exits.length, exits: some };
  return some;
}

function isQuiet({ byExit, intent }: State, exit: Exit): boolean {
  const seen = byExit.get(exit.id);
  if (!seen || exit.phase.name !== 'active' || exit.phase.status !== 'running' || exit.hold) return false;
  const { health, allExits } = seen;
  if (health.suspect || health.failures > 0 || health.balancerDown || health.ejection) return false;
  if (health.probeStartedAt !== undefined || !health.process.running || health.process.crashes > 0) return false;
  if (!allExits.isKnown || allExits.hasCrashed || exit.unchecked || intent.deadUrls) return false;
  return !seen.placement.renewal && seen.speed.testDue !== 'asked';
}
