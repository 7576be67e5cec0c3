import type { Exit } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { notePlace } from '../placement/egress.ts';
import { exitsOf, hasAllExits, poolState } from '../state.ts';
import type { Turn } from '../turn.ts';
import { divideBudget } from './allowance.ts';
import { exitsToAttend } from './attention.ts';
import { lineUpMembers } from './lineup.ts';
import { placeMembers } from './members.ts';
import { findUnwatched, locateMembers, probeMembers } from './probes.ts';
import { judgeMembers } from './verdicts.ts';

/** Whatever changes a pool's members or exits asks for a placement at once. This is for what time alone changes. */
const PLACE_EVERY_MS = 10 * SECOND;

export function runAllExitsPools(turn: Turn): void {
  const { state, steady } = turn;
  for (const pool of state.intent.pools) {
    const { name } = pool;
    if (!hasAllExits(state, name)) continue;
    const { allExits } = poolState(state, name);
    if (allExits.placedAt === 0) divideBudget(state, name);
    const attended = (): Exit[] => exitsToAttend(turn).filter((exit) => exit.pool === name);
    judgeMembers(turn, name, attended());
    const isDue = steady - allExits.placedAt >= PLACE_EVERY_MS;
    if (isDue) {
      allExits.placedAt = steady;
      placeMembers(turn, pool);
      divideBudget(state, name);
    }
    probeMembers(turn, name, attended());
    if (!isDue) continue;
    const exits = exitsOf(state, name);
    for (const exit of exits) notePlace(state, exit);
    lineUpMembers(turn, name);
    findUnwatched(turn, exits);
    locateMembers(turn, name, exits);
  }
}
