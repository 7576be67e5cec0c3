import { isDeepStrictEqual } from 'node:util';
import type { Setup } from '../../../cluster/setup/setup.ts';
import { isDown, isRetired, isStarting, leavingOf, type Exit, type Leaving } from '../../../cluster/topology/intent.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { formatDuration, HOUR, MINUTE } from '../../../lib/units.ts';
import { forgetUnlisted } from '../../store/entries.ts';
import { exitsToAttend } from '../all-exits/attention.ts';
import { exitState, hasAllExits, reviewMembers } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { dismissExit, drainExit, keepExit, markLeaving } from './exits.ts';
import { membersAmong } from './members.ts';
import { dialMisfit, isOldDialInDoubt, withOwnDial } from './old-dial.ts';

/** A fault that outlasts these pauses lies in the settings, so the next try waits for a new setup. */
const RENEW_AGAIN_MS = [MINUTE, 10 * MINUTE, HOUR];

/** After a reload or a refresh, marks the exits that no longer fit. A new name or tier needs no new exit. */
export function followSetup(turn: Turn): void {
  const { state, steady } = turn;
  if (state.setupChanged) {
    forgetUnlisted(state, turn.now);
    reviewMembers(state);
    const { addresses, hosts, searches } = state.discovery;
    for (const id of addresses.keys()) if (!state.setup.candidates.has(id)) addresses.delete(id);
    const listed = new Set(
      hosts.size > 0 ? [...state.setup.candidates.values()].map(({ upstream }) => upstream.host) : [],
    );
    for (const host of hosts.keys()) if (!listed.has(host)) hosts.delete(host);
    for (const search of searches.values()) search.nextRoundAt = steady;
  }
  for (const exit of state.setupChanged ? state.intent.exits : exitsToAttend(turn)) {
    const { renewal } = exitState(state, exit).placement;
    const isDue = state.setupChanged || steady >= (renewal?.retryAt ?? Infinity);
    if (isDue && renewal) renewal.retryAt = Infinity;
    if (isDue || isOldDialInDoubt(state.setup, exit)) compareWithSetup(turn, exit);
  }
  state.setupChanged = false;
}

function compareWithSetup(turn: Turn, exit: Exit): void {
  const { state, steady } = turn;
  // An exit that was only rendered starts now.
  exit.since ||= steady;
  exit.startedAt ||= steady;
  exit.upstream = withOwnDial(state.setup.candidates.get(exit.upstream.id)?.upstream ?? exit.upstream, exit);
  const misfit = misfitOf(state.setup, exit) ?? dialMisfit(turn, exit) ?? versionMisfit(turn, exit);
  const kind = leavingOf(exit)?.kind;
  if (isRetired(exit) && misfit?.kind !== 'unlisted') return;
  if (!misfit) {
    if (kind === 'unlisted' || kind === 'outdated') keepExit(exit);
  } else if (
    misfit.kind === 'unlisted' &&
    !exit.upstream.chain &&
    state.setup.landings?.has(formatEndpoint(exit.upstream))
  ) {
    dismissExit(turn, exit, 'its server is to be reached only through a front now');
  } else if (!state.setup.members.has(exit.pool) || isStarting(exit)) {
    drainExit(turn, exit, misfit.reason);
  } else if (kind !== misfit.kind) {
    markLeaving(turn, exit, misfit);
    reviewMembers(state);
  }
}

function versionMisfit({ state }: Turn, exit: Exit): Omit<Leaving, 'since'> | undefined {
  const { isOfOtherVersion } = exitState(state, exit).placement;
  return isOfOtherVersion ? { kind: 'outdated', reason: 'this version configures it otherwise' } : undefined;
}

/** Old settings that work are better than new ones that do not, unless they let clients reach more of this machine. */
export function mayStayOutdated({ state }: Turn, exit: Exit): boolean {
  const wanted = exitSettingsFor(state.setup.config, exit.pool, exit.upstream);
  const { adminPort, remoteClients = false } = exit.settings;
  return !isDown(exit) && adminPort === wanted.adminPort && (remoteClients || !wanted.remoteClients);
}

export function postponeRenewal(turn: Turn, exit: Exit): void {
  const { placement } = exitState(turn.state, exit);
  const failures = placement.renewal?.failures ?? 0;
  const pause = RENEW_AGAIN_MS[failures];
  placement.renewal = { failures: failures + 1, retryAt: turn.steady + (pause ?? Infinity) };
  keepExit(exit);
  const next = pause ? `in ${formatDuration(pause)}` : 'at the next reload or other change';
  log(turn, exit.pool, `${label(exit)} serves on with its old settings; the new are tried again ${next}`, 'warn');
}

export function misfitOf(setup: Setup, exit: Exit): Omit<Leaving, 'since'> | undefined {
  const { config, members } = setup;
  if (!members.has(exit.pool)) return { kind: 'unlisted', reason: 'its pool is no longer in the profile' };
  const [candidate] = membersAmong(setup, exit.pool, [exit.upstream.id]);
  if (!candidate) return { kind: 'unlisted', reason: 'its upstream is no longer listed for this pool' };
  if (!isDeepStrictEqual(exit.settings, exitSettingsFor(config, exit.pool, candidate.upstream))) {
    return { kind: 'outdated', reason: 'its settings have changed' };
  }
  if (exit.shared && !hasAllExits({ setup }, exit.pool)) {
    return { kind: 'outdated', reason: 'its pool now gives each exit a process' };
  }
  if (exit.core.name === candidate.core.name && exit.core.path !== candidate.core.path) {
    return { kind: 'outdated', reason: `${exit.core.name} has changed` };
  }
  return undefined;
}
