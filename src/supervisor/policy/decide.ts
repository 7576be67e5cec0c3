import { moveSites } from './balancing/sites.ts';
import { setWeights } from './balancing/weights.ts';
import { condensed } from './condense.ts';
import { scoutEarlier, scoutInBackground } from './discovery/background-scouting.ts';
import { scheduleScouting } from './discovery/scouting.ts';
import { runAllExitsPools } from './all-exits/run.ts';
import { leaveSharedCores } from './all-exits/members.ts';
import { findDegraded } from './health/degradation.ts';
import { scheduleProbes } from './health/probes.ts';
import { setTimings } from './health/round-trips.ts';
import { scheduleSpeedTests } from './health/speed-tests.ts';
import { watchUplink } from './health/uplink.ts';
import { judgeExits } from './health/verdicts.ts';
import { dropOverdue } from './overdue.ts';
import { followPointers } from './overrides/follow-pointers.ts';
import { followOverrides } from './overrides/overrides.ts';
import { followPlaces, locateExits } from './placement/egress.ts';
import { followSetup } from './placement/follow-setup.ts';
import { improvePools } from './placement/improve.ts';
import { followOrder } from './placement/order.ts';
import { fillPools } from './placement/replace.ts';
import { retireExits } from './placement/retire.ts';
import { scalePools } from './placement/scaling.ts';
import { startSpares } from './placement/spares.ts';
import type { State } from './state.ts';
import { newTurn, type Effect, type Turn } from './turn.ts';
import { followUsers } from './users.ts';

/** In order: each step sees what the ones before it chose. */
const STEPS: ((turn: Turn) => void)[] = [
  dropOverdue,
  followPointers,
  leaveSharedCores,
  followSetup,
  followUsers,
  followOverrides,
  judgeExits,
  runAllExitsPools,
  watchUplink,
  findDegraded,
  scalePools,
  followPlaces,
  followOrder,
  improvePools,
  fillPools,
  startSpares,
  retireExits,
  setWeights,
  moveSites,
  scheduleProbes,
  scheduleScouting,
  scoutInBackground,
  scoutEarlier,
  scheduleSpeedTests,
  locateExits,
  setTimings,
];

/** Updates `state.intent`, and returns what else to do. It works from the whole state, so a lost event heals. */
export function decide(state: State, now: number): Effect[] {
  const turn = newTurn(state, now);
  state.revision++;
  for (const step of STEPS) step(turn);
  return condensed(state, turn.effects);
}
