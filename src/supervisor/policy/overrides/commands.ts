import { isRetired, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import type { Strategy } from '../../../config/profile/sections/pools.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { requestSpeedTests } from '../health/speed-tests.ts';
import { drainExit, markLeaving } from '../placement/exits.ts';
import { unusedMembers } from '../placement/ranking.ts';
import { changeRecord, exitsOf, recordOf, settingsOf, type State } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { findExit, findPool, findUpstream } from './lookup.ts';
import { exitsKey, SET_ASIDE_MS, setAside, unpin } from './overrides.ts';
import type { PoolOverride } from './state.ts';

/** What an operator can ask for. `target` is whatever they called the exit or upstream. */
export type Command =
  | { type: 'drain' | 'swap' | 'ban' | 'unban'; target: string }
  | { type: 'pin' | 'unpin'; target: string; pool?: string }
  | { type: 'speedTest'; target?: string }
  | { type: 'strategy'; pool: string; strategy: Strategy }
  | { type: 'scale'; pool: string; by: 1 | -1 }
  | { type: 'rebalance' | 'automatic'; pool: string };

/** Carries a command into the state and says what it did, or throws why it cannot, having changed nothing. */
export function obey(turn: Turn, command: Command): string {
  const outcome = carryOut(turn, command);
  log(turn, undefined, `an operator's choice: ${outcome}`);
  return outcome;
}

function carryOut(turn: Turn, command: Command): string {
  const { state, now } = turn;
  switch (command.type) {
    case 'drain': {
      const exit = findExit(state, command.target);
      setAside(turn, exit);
      drainExit(turn, exit, 'an operator asked for it');
      return `${label(exit)} is draining, and its upstream is set aside for ${formatDuration(SET_ASIDE_MS)}`;
    }
    case 'swap':
      return swap(turn, findExit(state, command.target));
    case 'ban': {
      const { id, name } = findUpstream(state, command.target);
      state.overrides.bans.set(id, { name, at: now });
      unpin(state, id);
      return `${name} (${id}) is banned`;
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
      unpin(state, id, command.pool && findPool(state, command.pool).name);
      return `${name} is not pinned`;
    }
    case 'speedTest':
      return `testing the speed of ${plural(requestSpeedTests(turn, command.target === undefined ? undefined : findExit(state, command.target)), 'exit')}`;
    case 'strategy': {
      const { name } = findPool(state, command.pool);
      overrideOf(state, name).strategy = command.strategy;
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
    case 'automatic': {
      const { name } = findPool(state, command.pool);
      state.overrides.pools.delete(name);
      return `${name} follows the profile again`;
    }
  }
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
  unpin(turn.state, exit.upstream.id, exit.pool);
  markLeaving(turn, exit, { kind: 'operator', reason: 'an operator asked for it' });
  // Begin a new search, which does not sit out an earlier one's pause.
  turn.state.discovery.searches.delete(exit.pool);
  return `${label(exit)} is to be replaced`;
}

function welcomeBack(state: State, id: string, outcome: string): string {
  for (const { name } of state.intent.pools)
    if (recordOf(state, name, id)) changeRecord(state, name, id, (record) => ({ ...record, quarantine: undefined }));
  for (const search of state.discovery.searches.values()) search.nextRoundAt = 0;
  return outcome;
}

function pin(state: State, target: string, poolName?: string): string {
  const { id, name } = findUpstream(state, target);
  const holds = (pool: string): boolean =>
    state.setup.members.get(pool)?.some(({ upstream }) => upstream.id === id) ?? false;
  const running =
    state.intent.exits.find((exit) => exit.id === target) ?? state.intent.exits.find((exit) => exit.upstream.id === id);
  const pool = poolName
    ? findPool(state, poolName).name
    : (running?.pool ?? state.intent.pools.map((each) => each.name).find(holds));
  if (!pool || !holds(pool))
    throw new ExitpoolError('conflict', `${name} belongs to ${pool ? `another pool than ${pool}` : 'no pool'}.`);
  const pins = new Set(state.overrides.pools.get(pool)?.pins).add(id);
  const { max } = settingsOf(state, pool).exits;
  if (pins.size > max)
    throw new ExitpoolError(
      'conflict',
      `${pool} has at most ${plural(max, 'exit')}, and all are pinned. Unpin one first.`,
    );
  overrideOf(state, pool).pins = [...pins];
  state.overrides.bans.delete(id);
  return `${name} is pinned in ${pool}`;
}

function scale(state: State, poolName: string, by: 1 | -1): string {
  const pool = findPool(state, poolName);
  const { min, max } = settingsOf(state, pool.name).exits;
  const target = pool.target + by;
  if (target < min || target > max) {
    throw new ExitpoolError(
      'conflict',
      `${pool.name} is at its ${by > 0 ? 'maximum' : 'minimum'} of ${plural(pool.target, 'exit')}. Change exits in the profile to go further.`,
    );
  }
  if (by > 0 && target > (state.setup.members.get(pool.name)?.length ?? 0))
    throw new ExitpoolError('conflict', `${pool.name} has no upstream for another exit.`);
  Object.assign(
    overrideOf(state, pool.name),
    by > 0 ? { atLeast: target, atMost: undefined } : { atLeast: undefined, atMost: target },
  );
  pool.target = target;
  return `${pool.name} keeps ${by > 0 ? 'at least' : 'at most'} ${plural(target, 'exit')}`;
}

function overrideOf(state: State, pool: string): PoolOverride {
  const { strategy, exits } = settingsOf(state, pool);
  const override = { ...state.overrides.pools.get(pool), insteadOf: { strategy, exits: exitsKey(exits) } };
  state.overrides.pools.set(pool, override);
  return override;
}
