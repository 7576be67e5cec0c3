import { plural } from '../base/text.ts';
import { formatDuration, MINUTE, SECOND } from '../base/units.ts';
import { bench } from '../health/record.ts';
import type { Exit } from '../topology/intent.ts';
import { drainExit, removeExit } from './exits.ts';
import { ranked } from './ranking.ts';
import { awaitingSuccessor, shortfallOf } from './replace.ts';
import { exitsOf, isLive, recordToChange, vitalsOf } from './state.ts';
import type { Turn } from './turn.ts';

const DRAIN_DEADLINE_MS = 30 * MINUTE;
const DEAD_GRACE_MS = 30 * SECOND;
/** HAProxy's count of connections means something only once the new weight has reached it. */
const SETTLE_MS = 1500;

/** Drains the exits that a pool no longer needs, and stops those that have finished. */
export function retireExits(turn: Turn): void {
  for (const { name } of turn.state.intent.pools) {
    drainSurplus(turn, name);
    settleUnreplaced(turn, name);
  }
  for (const exit of [...turn.state.intent.exits]) if (exit.retired) stopWhenDone(turn, exit);
}

function drainSurplus(turn: Turn, pool: string): void {
  const { state } = turn;
  const surplus = -shortfallOf(state, pool);
  const exits = exitsOf(state, pool);
  if (surplus < 0 || exits.some((exit) => exit.status === 'starting')) return;
  const reason = 'the pool has enough exits without it';
  for (const exit of awaitingSuccessor(state, pool)) drainExit(turn, exit, exit.leaving?.reason ?? reason);
  if (surplus === 0) return;
  const worstFirst = ranked(state, pool, exits.filter(isLive)).reverse();
  for (const exit of worstFirst.slice(0, surplus)) drainExit(turn, exit, reason);
}

/** An exit that must leave does so without a successor, once a round of scouting has found none. */
function settleUnreplaced(turn: Turn, pool: string): void {
  const { state } = turn;
  const search = state.searches.get(pool);
  if (!search || search.answers.size > 0 || (state.scouting?.pool === pool && state.scouting.urgent)) return;
  for (const exit of awaitingSuccessor(state, pool)) {
    if (exit.leaving && (search.lastRoundAt ?? -1) >= exit.leaving.since) drainExit(turn, exit, exit.leaving.reason);
  }
}

function stopWhenDone(turn: Turn, exit: Exit): void {
  const { state, now } = turn;
  const { connections, readAt } = vitalsOf(state, exit);
  const dead = exit.status === 'down';
  const deadline = dead ? DEAD_GRACE_MS : DRAIN_DEADLINE_MS;
  const idle = connections === 0 && readAt >= exit.since + SETTLE_MS;
  if (!idle && (now - exit.since < deadline || (dead && state.outageSince !== undefined))) return;
  if (dead && state.outageSince === undefined) bench(recordToChange(state, exit.pool, exit.upstream.id), now);
  const why = dead ? 'it is down and has been replaced' : 'it has drained';
  const cut = `${dead ? 'it stayed down' : 'it was still draining'} after ${formatDuration(deadline)}, which closes ${plural(connections, 'connection')}`;
  removeExit(turn, exit, idle ? why : cut);
}
