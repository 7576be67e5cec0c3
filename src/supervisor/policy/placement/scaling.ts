import { isLive, type PoolIntent } from '../../../cluster/topology/intent.ts';
import { mean, total } from '../../../lib/numbers.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration, formatSize, MB, SECOND } from '../../../lib/units.ts';
import { exitsOf, exitState, hasLasted, ordinaryPools, poolState, settingsOf, type Snapshot } from '../state.ts';
import { log, type Turn } from '../turn.ts';

const UP_AFTER_MS = 2 * SECOND;
/** CPU and memory answer slowly to a new exit, so each step waits this long. */
const UP_BY_USAGE_AFTER_MS = 30 * SECOND;

/** The profile's bounds, narrowed by an operator's last scale-up or scale-down. */
export function boundsOf(state: Snapshot, pool: string): { min: number; max: number } {
  const { min, max } = settingsOf(state, pool).exits;
  const { atLeast = min, atMost = max } = state.overrides.pools.get(pool) ?? {};
  const within = (count: number): number => Math.min(max, Math.max(min, count));
  return { min: within(atLeast), max: within(atMost) };
}

/** Sets how many exits each pool wants: up at once and as far as needed, down slowly and one at a time. */
export function scalePools(turn: Turn): void {
  for (const pool of ordinaryPools(turn.state)) scale(turn, pool);
}

function scale(turn: Turn, pool: PoolIntent): void {
  const { state, steady } = turn;
  const members = state.setup.members.get(pool.name)?.length ?? 0;
  const exits = exitsOf(state, pool.name);
  const bounds = boundsOf(state, pool.name);
  // Beside a selected exit another stays ready, so that its death goes unnoticed.
  const least = exits.some(({ selected }) => selected) ? Math.min(2, members) : 0;
  const [min, max] = [Math.max(least, bounds.min), Math.max(least, bounds.max)];
  pool.target = Math.min(max, Math.max(min, pool.target));
  const {
    upAbove,
    downBelow,
    downAfter,
    cpuAbove = Infinity,
    memoryAbove = Infinity,
  } = settingsOf(state, pool.name).scale;
  const live = exits.filter(isLive).map((exit) => exitState(state, exit).load);
  const connections = total(live.map((load) => load.connections));
  const cpu = mean(live.map(({ usage }) => usage?.cpuPercent ?? 0)) ?? 0;
  const memory = (mean(live.map(({ usage }) => usage?.memoryMb ?? 0)) ?? 0) * MB;
  const strained = cpu > cpuAbove || memory > memoryAbove;
  // Idle means that one exit fewer would still be well short of scaling up again.
  const idle =
    connections < downBelow * pool.target &&
    connections < 0.8 * upAbove * (pool.target - 1) &&
    cpu < cpuAbove / 2 &&
    memory < memoryAbove / 2;

  const { timers } = poolState(state, pool.name);
  const most = exits.some((exit) => exit.selected && isLive(exit)) ? min : Math.min(max, members);
  const resize = (target: number, reason: string): void => {
    log(turn, pool.name, `scaling ${target > pool.target ? 'up' : 'down'} to ${plural(target, 'exit')}: ${reason}`);
    pool.target = target;
    timers.clear();
  };
  if (hasLasted(timers, 'crowded', pool.target < most && connections > upAbove * pool.target, steady, UP_AFTER_MS)) {
    resize(Math.min(most, Math.ceil(connections / upAbove)), `${connections} connections are over ${upAbove} per exit`);
  } else if (hasLasted(timers, 'strained', pool.target < most && strained, steady, UP_BY_USAGE_AFTER_MS)) {
    resize(pool.target + 1, `its cores average ${Math.round(cpu)}% CPU and ${formatSize(memory)} of memory`);
  } else if (hasLasted(timers, 'idle', pool.target > min && idle, steady, downAfter)) {
    resize(pool.target - 1, `it has had under ${downBelow} connections per exit for ${formatDuration(downAfter)}`);
  }
}
