import { isDeepStrictEqual } from 'node:util';
import type { Setup } from '../../../cluster/setup/setup.ts';
import { placePools, type Exit, type Leaving } from '../../../cluster/topology/intent.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { forgetUnlisted } from '../../store/entries.ts';
import type { Turn } from '../turn.ts';
import { drainExit } from './exits.ts';
import { membersAmong } from './members.ts';

/** After a reload or a refresh, marks the exits that no longer fit. A new name or tier needs no new exit. */
export function followSetup(turn: Turn): void {
  const { state, now } = turn;
  if (!state.setupChanged) return;
  state.setupChanged = false;
  placePools(state.intent, state.setup.config.pools);
  forgetUnlisted(state, now);
  for (const search of state.searches.values()) search.nextRoundAt = now;
  for (const exit of state.intent.exits) {
    // An exit that was only rendered starts now.
    exit.since ||= now;
    exit.startedAt ||= now;
    exit.upstream = state.setup.candidates.get(exit.upstream.id)?.upstream ?? exit.upstream;
    const misfit = misfitOf(state.setup, exit);
    if (!misfit) {
      if (exit.leaving?.kind === 'unlisted' || exit.leaving?.kind === 'outdated') exit.leaving = undefined;
    } else if (!state.setup.members.has(exit.pool) || exit.status === 'starting') {
      drainExit(turn, exit, misfit.reason);
    } else if (exit.leaving?.kind !== misfit.kind) {
      exit.leaving = { ...misfit, since: now };
    }
  }
}

export function misfitOf(setup: Setup, exit: Exit): Omit<Leaving, 'since'> | undefined {
  const { config, members } = setup;
  if (!members.has(exit.pool)) return { kind: 'unlisted', reason: 'its pool is no longer in the profile' };
  const [candidate] = membersAmong(setup, exit.pool, [exit.upstream.id]);
  if (!candidate) return { kind: 'unlisted', reason: 'its upstream is no longer listed for this pool' };
  if (!isDeepStrictEqual(exit.settings, exitSettingsFor(config, exit.pool, candidate.upstream))) {
    return { kind: 'outdated', reason: 'its settings have changed' };
  }
  if (exit.core.name === candidate.core.name && exit.core.path !== candidate.core.path) {
    return { kind: 'outdated', reason: `${exit.core.name} has changed` };
  }
  return undefined;
}
