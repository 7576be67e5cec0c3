import { followSetup } from './follow-setup.ts';
import { scheduleProbes } from './probes.ts';
import { fillPools } from './replace.ts';
import { retireExits } from './retire.ts';
import { scheduleScouting } from './scouting.ts';
import type { State } from './state.ts';
import type { Effect, Turn } from './turn.ts';
import { watchUplink } from './uplink.ts';
import { judgeExits } from './verdicts.ts';
import { setWeights } from './weights.ts';
import { improvePools } from './improve.ts';
import { followOverrides } from './overrides.ts';
import { dropOverdue } from './overdue.ts';
import { prospect } from './prospecting.ts';
import { scalePools } from './scaling.ts';
import { scheduleSpeedTests } from './speed-tests.ts';
import { moveSites } from './sites.ts';
import { setTimings } from './timing.ts';
import { followPlaces, locateExits } from './places.ts';
import { followUsers } from './users.ts';

/** In order: each step sees what the ones before it chose. */
const STEPS: ((turn: Turn) => void)[] = [
  dropOverdue,
  followSetup,
  followUsers,
  followOverrides,
  judgeExits,
  watchUplink,
  scalePools,
  followPlaces,
  improvePools,
  fillPools,
  retireExits,
  setWeights,
  moveSites,
  scheduleProbes,
  scheduleScouting,
  prospect,
  scheduleSpeedTests,
  locateExits,
  setTimings,
];

/** Updates `state.intent`, and returns what else to do. It works from the whole state, so a lost event heals. */
export function decide(state: State, now: number): Effect[] {
  const turn: Turn = { state, now, effects: [] };
  for (const step of STEPS) step(turn);
  return turn.effects;
}
