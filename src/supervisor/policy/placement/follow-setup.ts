import { isDeepStrictEqual } from 'node:util';
import type { Setup } from '../../../cluster/setup/setup.ts';
import { placePools, type Exit, type Leaving } from '../../../cluster/topology/intent.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { formatDuration, HOUR, MINUTE } from '../../../lib/units.ts';
import { forgetUnlisted } from '../../store/entries.ts';
import { vitalsOf } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
import { drainExit } from './exits.ts';
import { membersAmong } from './members.ts';

/** A fault that outlasts these pauses lies in the settings, so the next try waits for a new setup. */
const RENEW_AGAIN_MS = [MINUTE, 10 * MINUTE, HOUR];

/** After a reload or a refresh, marks the exits that no longer fit. A new name or tier needs no new exit. */
export function followSetup(turn: Turn): void {
  const { state, now } = turn;
  if (state.setupChanged) {
    placePools(state.intent, state.setup.config.pools);
    forgetUnlisted(state, now);
    for (const search of state.searches.values()) search.nextRoundAt = now;
  }
  for (const exit of state.intent.exits) {
    const { renewal } = vitalsOf(state, exit);
    if (!state.setupChanged && now < (renewal?.retryAt ?? Infinity)) continue;
    if (renewal) renewal.retryAt = Infinity;
    compareWithSetup(turn, exit);
  }
  state.setupChanged = false;
}

function compareWithSetup(turn: Turn, exit: Exit): void {
  const { state, now } = turn;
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

/** Old settings that work are better than new ones that do not, unless they let clients reach more of this machine. */
export function mayStayOutdated({ status, settings }: Exit, { settings: wanted }: Exit): boolean {
  return status !== 'down' && settings.adminPort === wanted.adminPort && (!!settings.remoteClients || !wanted.remoteClients);
}

export function postponeRenewal(turn: Turn, exit: Exit): void {
  const vitals = vitalsOf(turn.state, exit);
  const failures = vitals.renewal?.failures ?? 0;
  const pause = RENEW_AGAIN_MS[failures];
  vitals.renewal = { failures: failures + 1, retryAt: turn.now + (pause ?? Infinity) };
  exit.leaving = undefined;
  const next = pause ? `in ${formatDuration(pause)}` : 'at the next reload';
  tell(turn, exit.pool, `${label(exit)} serves on with its old settings; the new are tried again ${next}`, 'warn');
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
