/** The commands that make a selection, and give it back. */
import { isLive, leavingOf } from '../../../cluster/topology/intent.ts';
import { loopFrom, pathFrom, withoutPointing } from '../../../config/pointers.ts';
import { excessIn } from '../../../config/profile/sections/pools.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { someOf } from '../../../lib/text.ts';
import { keepExit, setStatus } from '../placement/exits.ts';
import { exitsOf, poolState, type Snapshot, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { findOption } from './options.ts';
import { overrideOf } from './pool-override.ts';
import { pointersIn, profileSelection, selectedMember } from './selection.ts';
import type { Selection } from './state.ts';

export function select(state: State, pool: string, text: string): string {
  const selection = findOption(state, pool, text);
  assertPossible(state, pool, selection);
  overrideOf(state, pool).selected = selection;
  poolState(state, pool).placement.isOrdered = true;
  const { id, name } = selection;
  if (id === undefined) return `${pool} leads to ${pathFrom(pointersIn(state), pool).join(' -> ')}`;
  for (const exit of exitsOf(state, pool))
    if (exit.upstream.id === id && leavingOf(exit)?.kind !== 'outdated') keepExit(exit);
  const ban = state.overrides.bans.get(id);
  state.overrides.bans.delete(id);
  return `${name} is selected in ${pool}${ban ? `, which ${ban.until ? 'ends its rest' : 'lifts its ban'}` : ''}`;
}

export function unselect(turn: Turn, pool: string): string {
  const { state } = turn;
  const own = profileSelection(state, pool);
  if (state.overrides.pools.get(pool)?.selected) {
    assertPossible(state, pool, own);
    overrideOf(state, pool).selected = undefined;
    poolState(state, pool).placement.isOrdered = true;
    // Those that stood by for the selected one compete for the places again.
    for (const exit of exitsOf(state, pool).filter(isLive)) setStatus(turn, exit, 'running');
  }
  if (!own) return `${pool} chooses its servers by itself`;
  return `${pool} ${own.kind === 'pool' ? 'leads to' : 'uses'} ${own.name}, as the profile says`;
}

/** What it means for selections that an upstream is taken out of these pools. */
export function selectionsSuspended(state: Snapshot, id: string, pools: string[]): string | undefined {
  const selecting = pools.filter((pool) => selectedMember(state, pool) === id);
  return selecting.length > 0
    ? `it stays selected in ${someOf(selecting)}, but is not used until it is back`
    : undefined;
}

function assertPossible(state: Snapshot, pool: string, selection: Selection | undefined): void {
  const pointers = pointersIn(state, [pool, selection]);
  const loop = loopFrom(pointers, pool);
  if (loop) throw new ExitpoolError('conflict', `That would make a loop: ${loop}.`);
  const starts = selection?.kind !== 'pool' && Object.hasOwn(pointersIn(state), pool);
  const excess = starts && excessIn(Object.values(withoutPointing(state.setup.config.pools, pointers)));
  if (excess)
    throw new ExitpoolError('conflict', `${pool} cannot run exits of its own. With it, the profile ${excess}.`);
}
