/** The commands that make a selection, and give it back. */
import { isLive, type Selection } from '../../../cluster/topology/intent.ts';
import { loopFrom, pathFrom, withoutPointing } from '../../../config/pointers.ts';
import { excessIn } from '../../../config/profile/sections/pools.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { someOf } from '../../../lib/text.ts';
import { isWayOut } from '../../../routing/rule.ts';
import { setStatus } from '../placement/exits.ts';
import { exitsOf, poolState, type Snapshot, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { findPoolOrDefault } from './lookup.ts';
import { findOption } from './options.ts';
import { reinstate } from './pins.ts';
import { pointersIn, profileSelection, selectedByHand, selectedMember, setSelection } from './selection.ts';

/**
 * Without a pool's name, that of `routing.default`. In a Clash profile that one often only leads to the group with the
 * servers, so the first on its way is meant that has `text` to offer or, without a text, a selection to give back.
 */
export function poolToSelectIn(state: Snapshot, written: string | undefined, text?: string): string {
  const pool = findPoolOrDefault(state, written);
  if (written !== undefined) return pool;
  const offers = (each: string): boolean => {
    if (text === undefined) return selectedByHand(state, each) !== undefined;
    try {
      return Boolean(findOption(state, each, text));
    } catch (error) {
      return error instanceof ExitpoolError && error.code === 'bad_input';
    }
  };
  return [pool, ...pathFrom(pointersIn(state), pool)].find((each) => !isWayOut(each) && offers(each)) ?? pool;
}

export function select(state: State, pool: string, text: string): string {
  const selection = findOption(state, pool, text);
  assertPossible(state, pool, selection);
  setSelection(state, pool, selection);
  poolState(state, pool).placement.isOrdered = true;
  const { id, name } = selection;
  if (id === undefined) return `${pool} leads to ${pathFrom(pointersIn(state), pool).join(' -> ')}`;
  return `${name} is selected in ${pool}${reinstate(state, pool, id)}`;
}

export function unselect(turn: Turn, pool: string): string {
  const { state } = turn;
  const own = profileSelection(state, pool);
  if (selectedByHand(state, pool)) {
    assertPossible(state, pool, own);
    setSelection(state, pool, undefined);
    poolState(state, pool).placement.isOrdered = true;
    endStandby(turn, pool);
  }
  if (!own) return `${pool} chooses its servers by itself`;
  return `${pool} ${own.kind === 'pool' ? 'leads to' : 'uses'} ${own.name}, as the profile says`;
}

/** Those that stood by for the selected one compete for the places again. */
export function endStandby(turn: Turn, pool: string): void {
  for (const exit of exitsOf(turn.state, pool).filter(isLive)) setStatus(turn, exit, 'running');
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
