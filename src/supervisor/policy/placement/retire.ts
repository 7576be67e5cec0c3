import type { Exit } from '../../../cluster/topology/intent.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { quarantine } from '../health/record.ts';
import { mayQuarantine } from '../health/uplink.ts';
import { exitsOf, hasLasted, isLive, recordToChange, vitalsOf } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
import { drainExit, removeExit, startExit } from './exits.ts';
import { postponeRenewal } from './follow-setup.ts';
import { ranked } from './ranking.ts';
import { awaitingSuccessor, shortfallOf } from './replace.ts';

/** HAProxy's count of connections means something only once the new weight has reached it. */
const SETTLE_MS = 1500;
const LONGEST_SEARCH_MS = 30_000;

/** Drains the exits that a pool no longer needs, and stops those that have finished. */
export function retireExits(turn: Turn): void {
  for (const { name } of turn.state.intent.pools) {
    drainSurplus(turn, name);
    settleUnreplaced(turn, name);
  }
  for (const exit of [...turn.state.intent.exits]) (exit.retired ? stopWhenDone : closeAfterGrace)(turn, exit);
}

function drainSurplus(turn: Turn, pool: string): void {
  const { state } = turn;
  const surplus = -shortfallOf(state, pool);
  const exits = exitsOf(state, pool);
  if (surplus < 0 || exits.some((exit) => exit.status === 'starting')) return;
  const reason = 'the pool has enough exits without it';
  for (const exit of awaitingSuccessor(state, pool)) drainExit(turn, exit, exit.leaving?.reason ?? reason);
  if (surplus === 0) return;
  const worstFirst = ranked(
    state,
    pool,
    exits.filter((exit) => isLive(exit) && !exit.pinned && !exit.retired),
    turn.now,
  )
    .reverse()
    .sort((a, b) => Number(b.status === 'standby') - Number(a.status === 'standby'));
  for (const exit of worstFirst.slice(0, surplus)) drainExit(turn, exit, reason);
}

/** When scouting has found no successor, an unlisted exit leaves all the same, and the others stay. */
function settleUnreplaced(turn: Turn, pool: string): void {
  const { state, now } = turn;
  const search = state.searches.get(pool);
  if (!search || search.answers.size > 0 || (state.scouting?.pool === pool && state.scouting.urgent)) return;
  for (const exit of awaitingSuccessor(state, pool)) {
    const { leaving } = exit;
    // An optional swap is worth one short round; the others are worth every candidate, for a while.
    const searched =
      leaving?.kind === 'optional' ? search.rounds > 0 : (search.lastRoundAt ?? -1) >= (leaving?.since ?? 0);
    if (!leaving || (!searched && now - leaving.since < LONGEST_SEARCH_MS)) continue;
    if (leaving.kind === 'unlisted' || leaving.kind === 'twin') {
      drainExit(turn, exit, leaving.reason);
    } else if (leaving.kind === 'outdated') {
      postponeRenewal(turn, exit);
    } else if (leaving.kind === 'optional' && leaving.beatBy === undefined) {
      startExit(
        turn,
        pool,
        { upstream: exit.upstream, core: exit.core, udp: exit.udp },
        { reason: `a fresh core for ${label(exit)}, as ${leaving.reason}`, replaces: exit, address: exit.address },
      );
    } else {
      exit.leaving = undefined;
      vitalsOf(state, exit).keepUntil = now + state.setup.config.swap.cooldown;
      tell(
        turn,
        pool,
        `${label(exit)} stays, although ${leaving.reason}: no ${leaving.kind === 'optional' ? 'better' : 'other'} upstream passed its test`,
      );
    }
  }
}

/** A dead exit's connections are left alone for a while, in case it comes back. Then apps are made to reconnect. */
function closeAfterGrace(turn: Turn, exit: Exit): void {
  const { connections, failedAlone, timers } = vitalsOf(turn.state, exit);
  const { deadGrace } = turn.state.setup.config.swap;
  const overdue = hasLasted(
    timers,
    'dead',
    exit.status === 'down' && turn.state.outageSince === undefined,
    turn.now,
    deadGrace,
  );
  if (!overdue || !failedAlone || connections === 0) return;
  timers.delete('dead');
  tell(
    turn,
    exit.pool,
    `closing ${plural(connections, 'connection')} of ${label(exit)}, so that apps reconnect: it has been down for ${formatDuration(turn.now - exit.since)}`,
  );
  turn.effects.push({ type: 'closeConnections', exit });
}

function stopWhenDone(turn: Turn, exit: Exit): void {
  const { state, now } = turn;
  const { connections, readAt, sites } = vitalsOf(state, exit);
  const dead = exit.status === 'down';
  const deadline = state.setup.config.swap[dead ? 'deadGrace' : 'drain'];
  const idle = connections === 0 && (dead || !sites) && readAt >= exit.since + SETTLE_MS;
  if (!idle && (now - exit.since < deadline || (dead && state.outageSince !== undefined))) return;
  if (dead && mayQuarantine(state, now)) quarantine(recordToChange(state, exit.pool, exit.upstream.id), now);
  const why = dead ? 'it is down and has been replaced' : 'it has drained';
  const cut = `${dead ? 'it stayed down' : 'it was still draining'} after ${formatDuration(deadline)}, which closes ${plural(connections, 'connection')}`;
  removeExit(turn, exit, idle ? why : cut);
}
