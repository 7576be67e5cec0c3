/** Makes the intent obey the selections that point at another pool. */
import { isDeepStrictEqual } from 'node:util';
import { freeSlots, isLive, isStarting, placePools } from '../../../cluster/topology/intent.ts';
import { endOf, loopFrom } from '../../../config/pointers.ts';
import { SECOND } from '../../../lib/units.ts';
import { dismissExit } from '../placement/exits.ts';
import { exitsOf, poolState, settingsOf } from '../state.ts';
import { log, type Turn } from '../turn.ts';
import { isTarget, pointersIn, setSelection } from './selection.ts';

const LONGEST_HANDOVER_MS = 15 * SECOND;

/** Leaves in the intent only the pools that do not point, so no later step has to know of the others. */
export function followPointers(turn: Turn): void {
  const { state, steady } = turn;
  const { intent } = state;
  dropOutdated(turn);
  const [before, pointers] = [intent.pointers ?? {}, pointersIn(state)];
  if (state.setupChanged || !isDeepStrictEqual(before, pointers)) {
    const running = intent.pools.map(({ name }) => name);
    placePools(intent, state.setup.config.pools, pointers);
    for (const pool of intent.pools.filter(({ name }) => Object.hasOwn(before, name) && !running.includes(name))) {
      pool.handover = endOf(before, pool.name);
      poolState(state, pool.name).placement.handoverUntil = steady + LONGEST_HANDOVER_MS;
    }
  }
  for (const exit of [...intent.exits])
    if (Object.hasOwn(pointers, exit.pool)) dismissExit(turn, exit, `its pool leads to ${pointers[exit.pool]} now`);
  for (const pool of intent.pools)
    if (pool.handover && !needsHandover(turn, pool.name, pool.handover)) pool.handover = undefined;
  freeSlots(intent);
}

/** A pool that has just stopped pointing uses the other's exits until its own serve. It never goes on direct. */
function needsHandover({ state, steady }: Turn, pool: string, other: string): boolean {
  const exits = exitsOf(state, pool);
  const serves = exits.some(isLive) && !exits.some((exit) => exit.selected && isStarting(exit));
  return !serves && exitsOf(state, other).some(isLive) && steady < poolState(state, pool).placement.handoverUntil;
}

/** An edit of the profile is a later choice than the operator's. */
export function dropOutdated(turn: Turn): void {
  const { state } = turn;
  for (const { pool, kind, name, insteadOf } of state.intent.selections ?? []) {
    const loop = loopFrom(pointersIn(state), pool);
    const why =
      (!isTarget(state, pool) && 'the pool is no longer in the profile') ||
      (insteadOf !== settingsOf(state, pool).select && "the profile's select has changed") ||
      (kind === 'pool' && !isTarget(state, name) && 'that pool is no longer in the profile') ||
      (loop && `it would now make a loop: ${loop}`);
    if (!why) continue;
    setSelection(state, pool, undefined);
    log(turn, pool, `${name} is not selected any more: ${why}`, 'warn');
    // The profile's own pointer may close another loop.
    return dropOutdated(turn);
  }
}
