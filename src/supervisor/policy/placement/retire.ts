import { isDown, isLive, isRetired, isStarting, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { Seating } from '../../../cluster/topology/seating.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { exitsToAttend } from '../all-exits/attention.ts';
import { blameUpstream } from '../health/uplink.ts';
import { exitsOf, exitState, hasLasted, ordinaryPools, poolState } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { dismissExit, drainExit, keepExit, removeExit, startExit } from './exits.ts';
import { mayStayOutdated, postponeRenewal } from './follow-setup.ts';
import { ranked } from './ranking.ts';
import { awaitingSuccessor, shortfallOf } from './replace.ts';

/** HAProxy's count of connections means something only once the new weight has reached it. */
const SETTLE_MS = 1500;
const LONGEST_SEARCH_MS = 30_000;

/** Drains the exits that a pool no longer needs, and stops those that have finished. */
export function retireExits(turn: Turn): void {
  for (const { name } of ordinaryPools(turn.state)) {
    drainSurplus(turn, name);
    settleUnreplaced(turn, name);
  }
  const { intent } = turn.state;
  const { exits } = intent;
  for (const exit of exitsToAttend(turn)) (isRetired(exit) ? stopWhenDone : closeAfterGrace)(turn, exit);
  // That closes the shared cores that have emptied.
  if (intent.cores && intent.exits !== exits) turn.seating = new Seating(intent);
}

function drainSurplus(turn: Turn, pool: string): void {
  const { state } = turn;
  const surplus = -shortfallOf(state, pool);
  const exits = exitsOf(state, pool);
  if (exits.some(isStarting)) return;
  const { placement } = poolState(state, pool);
  const { isOrdered } = placement;
  placement.isOrdered = false;
  if (surplus < 0) return;
  if (isOrdered) for (const exit of exits.filter(isRetired)) exit.dismissed = true;
  const drain = (exit: Exit, reason: string): void =>
    (isOrdered || leavingOf(exit)?.kind === 'operator' ? dismissExit : drainExit)(turn, exit, reason);
  const reason = 'the pool has enough exits without it';
  for (const exit of awaitingSuccessor(state, pool)) drain(exit, leavingOf(exit)?.reason ?? reason);
  if (surplus === 0) return;
  const worstFirst = ranked(
    state,
    pool,
    exits.filter((exit) => isLive(exit) && !exit.pinned),
    turn.now,
  )
    .reverse()
    .sort((a, b) => Number(b.phase.status === 'standby') - Number(a.phase.status === 'standby'));
  for (const exit of worstFirst.slice(0, surplus)) drain(exit, reason);
}

/** When scouting has found no successor, an unlisted exit leaves all the same, and the others stay. */
function settleUnreplaced(turn: Turn, pool: string): void {
  const { state, steady } = turn;
  const { searches, batch } = state.discovery;
  const search = searches.get(pool);
  if (!search || search.answers.size > 0 || (batch?.pool === pool && batch.urgent)) return;
  for (const exit of awaitingSuccessor(state, pool)) {
    const leaving = leavingOf(exit);
    if (!leaving) continue;
    // An optional swap is worth one short round; the others are worth every candidate, for a while.
    const searched = leaving.kind === 'optional' ? search.rounds > 0 : (search.lastRoundAt ?? -1) >= leaving.since;
    if (!searched && steady - leaving.since < LONGEST_SEARCH_MS) continue;
    if (leaving.kind === 'outdated' && mayStayOutdated(turn, exit)) {
      postponeRenewal(turn, exit);
    } else if (leaving.kind === 'unlisted' || leaving.kind === 'outdated' || leaving.kind === 'twin') {
      drainExit(turn, exit, leaving.reason);
    } else if (leaving.kind === 'optional' && leaving.beatBy === undefined) {
      startExit(
        turn,
        pool,
        { upstream: exit.upstream, core: exit.core, udp: exit.udp },
        { reason: `a fresh core for ${label(exit)}, as ${leaving.reason}`, replaces: exit, address: exit.address },
      );
    } else {
      keepExit(exit);
      exitState(state, exit).placement.keepUntil = steady + state.setup.config.swap.cooldown;
      log(
        turn,
        pool,
        `${label(exit)} stays, although ${leaving.reason}: no ${leaving.kind === 'optional' ? 'better' : 'other'} upstream passed its test`,
      );
    }
  }
}

/** A dead exit's connections are left alone for a while, in case it comes back. Then apps are made to reconnect. */
function closeAfterGrace(turn: Turn, exit: Exit): void {
  const { state, steady } = turn;
  const { health, load, timers } = exitState(state, exit);
  const isDead = isDown(exit) && state.uplink.outageSince === undefined;
  const overdue = hasLasted(timers, 'dead', isDead, steady, state.setup.config.swap.deadGrace);
  if (!overdue || !health.failedAlone || load.connections === 0) return;
  timers.delete('dead');
  log(
    turn,
    exit.pool,
    `closing ${plural(load.connections, 'connection')} of ${label(exit)}, so that apps reconnect: it has been down for ${formatDuration(steady - exit.since)}`,
  );
  turn.effects.push({ type: 'closeConnections', exit });
}

function stopWhenDone(turn: Turn, exit: Exit): void {
  const { state, steady } = turn;
  const { health, load, sites } = exitState(state, exit);
  const { connections, readAt } = load;
  const dead = isDown(exit);
  const deadline = state.setup.config.swap[dead ? 'deadGrace' : 'drain'];
  const idle = connections === 0 && (dead || exit.dismissed || !sites.count) && readAt >= exit.since + SETTLE_MS;
  if (!idle && (steady - exit.since < deadline || (dead && state.uplink.outageSince !== undefined))) return;
  if (dead && (!exit.shared || health.failedAlone)) blameUpstream(turn, exit);
  const why = dead ? 'it is down and has been replaced' : 'it has drained';
  const cut = `${dead ? 'it stayed down' : 'it was still draining'} after ${formatDuration(deadline)}, which closes ${plural(connections, 'connection')}`;
  removeExit(turn, exit, idle ? why : cut);
}
