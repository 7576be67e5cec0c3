import type { Exit } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { notePlace } from '../placement/egress.ts';
import { exitsOf, isFleet, poolState } from '../state.ts';
import type { Turn } from '../turn.ts';
import { divideBudget } from './allowance.ts';
import { exitsToAttend } from './attention.ts';
import { lineUpFleet } from './lineup.ts';
import { placeMembers } from './members.ts';
import { findUnwatched, locateFleet, probeFleet } from './probes.ts';
import { judgeFleet } from './verdicts.ts';

/** Whatever changes a fleet's members or exits asks for a placement at once. This is for what time alone changes. */
const PLACE_EVERY_MS = 10 * SECOND;

export function runFleets(turn: Turn): void {
  const { state, steady } = turn;
  for (const pool of state.intent.pools) {
    const { name } = pool;
    if (!isFleet(state, name)) continue;
    const { fleet } = poolState(state, name);
    if (fleet.placedAt === 0) divideBudget(state, name);
    const attended = (): Exit[] => exitsToAttend(turn).filter((exit) => exit.pool === name);
    judgeFleet(turn, name, attended());
    const isDue = steady - fleet.placedAt >= PLACE_EVERY_MS;
    if (isDue) {
      fleet.placedAt = steady;
      placeMembers(turn, pool);
      divideBudget(state, name);
    }
    probeFleet(turn, name, attended());
    if (!isDue) continue;
    const exits = exitsOf(state, name);
    for (const exit of exits) notePlace(state, exit);
    lineUpFleet(turn, name);
    findUnwatched(turn, exits);
    locateFleet(turn, name, exits);
  }
}
