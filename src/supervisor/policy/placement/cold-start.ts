import { isRetired, leavingOf, placePools, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { reseat } from '../../../cluster/topology/seating.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { USUAL_WEIGHT } from '../balancing/weights.ts';
import { placeMembers } from '../all-exits/members.ts';
import { dropOutdated } from '../overrides/follow-pointers.ts';
import { followPins } from '../overrides/pins.ts';
import { pointersIn } from '../overrides/selection.ts';
import { hasAllExits, type State } from '../state.ts';
import { newTurn } from '../turn.ts';
import { startExit, wouldShare } from './exits.ts';
import { misfitOf } from './follow-setup.ts';
import { resumedDial } from './old-dial.ts';
import { ranked, unusedMembers } from './ranking.ts';
import { shortfallOf } from './replace.ts';

/** Rendered files may lie for days before they run, so it is the supervisor's first turn that sets these times. */
const NOT_STARTED = { since: 0, startedAt: 0, unchecked: undefined, unproven: undefined };

/** With no process running there is nothing to drain: keeps the exits that are still listed, with today's settings. They must prove themselves again. */
export function resetForColdStart(state: State): void {
  const { intent, setup } = state;
  dropOutdated(newTurn(state, 0));
  const pointers = pointersIn(state);
  intent.exits = intent.exits.flatMap((exit): Exit[] => {
    const candidate = setup.candidates.get(exit.upstream.id);
    const isPassing = isRetired(exit) || predecessorOf(exit) || leavingOf(exit) || Object.hasOwn(pointers, exit.pool);
    if (!candidate || isPassing || misfitOf(setup, exit)?.kind === 'unlisted') return [];
    if (wouldShare(state, exit.pool, candidate) !== (exit.shared ?? false)) return [];
    const settings = exitSettingsFor(setup.config, exit.pool, candidate.upstream);
    const resumed = { ...exit, ...candidate, ...resumedDial(candidate.upstream, exit) };
    return [{ ...resumed, ...NOT_STARTED, settings, phase: { name: 'trial', status: 'starting' }, weight: 0 }];
  });
  intent.deadUrls = undefined;
  for (const pool of intent.pools) pool.handover = undefined;
  placePools(intent, setup.config.pools, pointers);
  reseat(intent);
  while (intent.slots.at(-1) === null) intent.slots.pop();
}

/** Fills each pool untested, so that Compose starts the exits along with the supervisor. They serve once it has probed them. */
export function fillUntested(state: State, now: number): void {
  for (const intent of state.intent.pools) {
    const pool = intent.name;
    followPins(newTurn(state, now), pool);
    if (hasAllExits(state, pool)) placeMembers(newTurn(state, now), intent, { isOffline: true });
    while (!hasAllExits(state, pool) && shortfallOf(state, pool) > 0) {
      const [best] = ranked(state, pool, unusedMembers(state, pool), now);
      if (!best || !startExit(newTurn(state, now), pool, best, { reason: 'it is among the first' })) break;
    }
  }
  for (const exit of state.intent.exits) Object.assign(exit, NOT_STARTED, { weight: USUAL_WEIGHT });
}
