/** A panel lists one upstream with other settings at each fetch. Its exit keeps those it started with while they work. */
import type { Setup } from '../../../cluster/setup/setup.ts';
import { isDown, leavingOf, type Exit, type Leaving } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { identityOf } from '../../../upstreams/identity.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { hasAllExits } from '../state.ts';
import type { Turn } from '../turn.ts';
import { unusedMembers } from './ranking.ts';
import { awaitingSuccessor } from './replace.ts';

/** The whole server may be dead, so other upstreams get this long to take the place first. */
const OTHERS_FIRST_MS = 5 * SECOND;

/** The upstream as it is now listed, but dialled as the exit does. */
export function withOwnDial(listed: ListedUpstream, { upstream: { host, dial } }: Exit): ListedUpstream {
  return identityOf(listed.dial.reveal()) === identityOf(dial.reveal()) ? listed : { ...listed, host, dial };
}

/** What an exit starts with when nothing runs. A link that the user has edited applies at once. */
export function resumedDial(listed: ListedUpstream, exit: Exit): Pick<Exit, 'upstream' | 'address'> {
  const upstream = listed.fetched ? withOwnDial(listed, exit) : listed;
  return { upstream, address: upstream.host === exit.upstream.host ? exit.address : undefined };
}

/** Old settings are judged again at every turn while their exit is down, or leaving because of them. */
export function isOldDialInDoubt(setup: Setup, exit: Exit): boolean {
  return (isDown(exit) || isMisfit(exit)) && hasOldDial(setup, exit);
}

function isMisfit(exit: Exit): boolean {
  const kind = leavingOf(exit)?.kind;
  return kind === 'outdated' || kind === 'unlisted';
}

/** For an exit that has been through `withOwnDial` with this setup. */
function hasOldDial({ candidates }: Setup, { upstream }: Exit): boolean {
  return (candidates.get(upstream.id)?.upstream.dial ?? upstream.dial) !== upstream.dial;
}

/** Why the exit should give way to one with the listed settings, if it should. */
export function dialMisfit(turn: Turn, exit: Exit): Omit<Leaving, 'since'> | undefined {
  const { setup } = turn.state;
  const listed = setup.candidates.get(exit.upstream.id)?.upstream;
  if (!listed || !hasOldDial(setup, exit) || (listed.fetched && !hasFailed(turn, exit))) return undefined;
  // A renewal would dial the address that `dns` found for the old name. Scouting looks the new one up.
  if (exit.address && listed.host !== exit.upstream.host) return { kind: 'unlisted', reason: 'its server has moved' };
  return {
    kind: 'outdated',
    reason: listed.fetched ? 'its provider now lists other settings' : 'its link has changed',
  };
}

function hasFailed({ state, steady }: Turn, exit: Exit): boolean {
  if (!isDown(exit) || exit.hold) return false;
  if (leavingOf(exit)) return isMisfit(exit);
  if (exit.pinned || hasAllExits(state, exit.pool)) return true;
  if (!awaitingSuccessor(state, exit.pool).includes(exit)) return false;
  return steady - exit.since >= OTHERS_FIRST_MS || unusedMembers(state, exit.pool).length === 0;
}
