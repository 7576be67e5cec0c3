import { isRetired, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import type { Strategy } from '../../../config/profile/sections/pools.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { plural, someOf } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { requestSpeedTests } from '../health/speed-tests.ts';
import { markLeaving } from '../placement/exits.ts';
import { unusedMembers } from '../placement/ranking.ts';
import {
  changeRecord,
  exitsOf,
  hasAllExits,
  poolState,
  recordOf,
  reviewMembers,
  settingsOf,
  type State,
} from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { lastServerWarning } from './last-server.ts';
import { findExit, findPool, findPoolName, findUpstream, poolsTaking } from './lookup.ts';
import { SET_ASIDE_MS, setAside } from './overrides.ts';
import { pin, pinsInForce, unpin } from './pins.ts';
import { overrideOf } from './pool-override.ts';
import { poolToSelectIn, select, selectionsSuspended, unselect } from './select.ts';

/** What an operator can ask for. `target` is whatever they called the exit or upstream. */
export type Command =
  | { type: 'drain' | 'swap' | 'ban' | 'unban'; target: string }
  | { type: 'pin' | 'unpin'; target: string; pool?: string }
  | { type: 'select'; target: string; pool?: string }
  | { type: 'unselect'; pool?: string }
  | { type: 'speedTest'; target?: string }
  | { type: 'strategy'; pool: string; strategy: Strategy }
  | { type: 'scale'; pool: string; by: 1 | -1 }
  | { type: 'rebalance'; pool: string }
  | { type: 'automatic'; pool: string; only?: PoolSetting };

/** What can be overridden of a pool, besides its pins and its selection. */
export const POOL_SETTINGS = ['strategy', 'size'] as const;
type PoolSetting = (typeof POOL_SETTINGS)[number];

/** Carries a command into the state and says what it did, or throws why it cannot, having changed nothing. */
export function obey(turn: Turn, command: Command): string {
  const outcome = carryOut(turn, command);
  reviewMembers(turn.state);
  log(turn, undefined, `an operator's choice: ${outcome}`);
  return outcome;
}

function carryOut(turn: Turn, command: Command): string {
  const { state, now } = turn;
  switch (command.type) {
    case 'drain': {
      const exit = findExit(state, command.target);
      const { id } = exit.upstream;
      const costs = [
        lastServerWarning(state, id, now, [exit.pool]),
        pinsEnded(unpin(state, id, exit.pool)),
        selectionsSuspended(state, id, [exit.pool]),
      ];
      setAside(turn, exit, 'an operator asked for it');
      const rest = state.overrides.bans.get(id)?.until ? `set aside for ${formatDuration(SET_ASIDE_MS)}` : 'banned';
      return withCosts(`${label(exit)} is draining, and its upstream is ${rest}`, costs);
    }
    case 'swap':
      return swap(turn, findExit(state, command.target));
    case 'ban': {
      const { id, name } = findUpstream(state, command.target);
      state.overrides.bans.set(id, { name, at: now });
      return withCosts(`${name} (${id}) is banned`, [
        lastServerWarning(state, id, now),
        pinsEnded(unpin(state, id)),
        selectionsSuspended(state, id, poolsTaking(state, id)),
      ]);
    }
    case 'unban': {
      const { id, name } = findUpstream(state, command.target);
      return state.overrides.bans.delete(id)
        ? welcomeBack(state, id, `${name} may be used again`)
        : `${name} was not banned`;
    }
    case 'pin':
      return pin(state, command.target, command.pool);
    case 'unpin': {
      const { id, name } = findUpstream(state, command.target);
      const onlyIn = command.pool && findPoolName(state, command.pool);
      const pools = unpin(state, id, onlyIn);
      if (pools.length > 0) return `${name} is not pinned in ${someOf(pools)} any more`;
      return `${name} was not pinned${onlyIn ? ` in ${onlyIn}` : ''}`;
    }
    case 'select':
      return select(state, poolToSelectIn(state, command.pool, command.target), command.target);
    case 'unselect':
      return unselect(turn, poolToSelectIn(state, command.pool));
    case 'speedTest':
      return `testing the speed of ${plural(requestSpeedTests(turn, command.target === undefined ? undefined : findExit(state, command.target)), 'exit')}`;
    case 'strategy': {
      const { name } = findPool(state, command.pool);
      const isOwn = command.strategy === settingsOf(state, name).strategy;
      overrideOf(state, name).strategy = isOwn ? undefined : command.strategy;
      return `${name} balances by ${command.strategy}`;
    }
    case 'scale':
      return scale(state, command.pool, command.by);
    case 'rebalance': {
      const { name } = findPool(state, command.pool);
      for (const exit of exitsOf(state, name)) exit.weight = 0;
      turn.effects.push({ type: 'clearSites', pool: name });
      return `${name} is weighed afresh, and its sites may move`;
    }
    case 'automatic':
      return followProfile(turn, findPoolName(state, command.pool), command.only);
  }
}

function withCosts(outcome: string, costs: (string | undefined)[]): string {
  return [outcome, ...costs].filter(Boolean).join('; ');
}

function pinsEnded(pools: string[]): string | undefined {
  return pools.length > 0 ? `its pin in ${someOf(pools)} has ended` : undefined;
}

function followProfile(turn: Turn, pool: string, only?: PoolSetting): string {
  const { state } = turn;
  if (!only) unselect(turn, pool);
  if (only === 'strategy') overrideOf(state, pool).strategy = undefined;
  else if (only === 'size') Object.assign(overrideOf(state, pool), { atLeast: undefined, atMost: undefined });
  else state.overrides.pools.delete(pool);
  return `${pool} follows the profile${only ? `'s ${only}` : ''} again`;
}

function swap(turn: Turn, exit: Exit): string {
  if (isRetired(exit) || isStarting(exit))
    throw new ExitpoolError(
      'conflict',
      `${label(exit)} is ${isRetired(exit) ? 'already on its way out' : 'still starting'}.`,
    );
  const others = unusedMembers(turn.state, exit.pool).filter(({ upstream }) => upstream.id !== exit.upstream.id);
  if (others.length === 0)
    throw new ExitpoolError(
      'conflict',
      `The pool has no spare upstream to put in place of ${label(exit)}. Use drain to go without it.`,
    );
  const pins = unpin(turn.state, exit.upstream.id, exit.pool);
  markLeaving(turn, exit, { kind: 'operator', reason: 'an operator asked for it' });
  // Begin a new search, which does not sit out an earlier one's pause.
  turn.state.discovery.searches.delete(exit.pool);
  return withCosts(`${label(exit)} is to be replaced`, [
    pinsEnded(pins),
    selectionsSuspended(turn.state, exit.upstream.id, [exit.pool]),
  ]);
}

export function welcomeBack(state: State, id: string, outcome: string): string {
  for (const { name } of state.intent.pools)
    if (recordOf(state, name, id)) changeRecord(state, name, id, (record) => ({ ...record, quarantine: undefined }));
  for (const search of state.discovery.searches.values()) search.nextRoundAt = 0;
  return outcome;
}

function scale(state: State, poolName: string, by: 1 | -1): string {
  const pool = findPool(state, poolName);
  const { min, max } = settingsOf(state, pool.name).exits;
  if (max === 0) throw new ExitpoolError('conflict', `${pool.name} takes no server.`);
  if (hasAllExits(state, pool.name))
    throw new ExitpoolError(
      'conflict',
      `${pool.name} has exits: all, so its size is that of its list. Use drain or ban.`,
    );
  const target = pool.target + by;
  if (target < min || target > max) {
    throw new ExitpoolError(
      'conflict',
      `${pool.name} is at its ${by > 0 ? 'maximum' : 'minimum'} of ${plural(pool.target, 'exit')}. Change exits in the profile to go further.`,
    );
  }
  const usable = state.setup.members.get(pool.name)?.filter(({ upstream }) => !state.overrides.bans.has(upstream.id));
  if (by > 0 && target > (usable?.length ?? 0))
    throw new ExitpoolError('conflict', `${pool.name} has no upstream for another exit.`);
  if (by < 0 && target < 2 && exitsOf(state, pool.name).some(({ selected }) => selected))
    throw new ExitpoolError('conflict', `${pool.name} keeps one exit ready beside the selected one.`);
  const pinned = pinsInForce(state, pool.name).length;
  if (by < 0 && target < pinned)
    throw new ExitpoolError('conflict', `${pool.name} has ${plural(pinned, 'pinned exit')}. Unpin one first.`);
  Object.assign(
    overrideOf(state, pool.name),
    by > 0 ? { atLeast: target, atMost: undefined } : { atLeast: undefined, atMost: target },
  );
  pool.target = target;
  poolState(state, pool.name).placement.isOrdered = by < 0;
  return `${pool.name} keeps ${by > 0 ? 'at least' : 'at most'} ${plural(target, 'exit')}, until you undo that`;
}
