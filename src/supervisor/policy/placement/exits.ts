/** The few moves in an exit's life, each logged with its reason. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import {
  isDown,
  isRetired,
  isStarting,
  leavingOf,
  takeSlot,
  type ActiveStatus,
  type Exit,
  type Leaving,
  type Phase,
} from '../../../cluster/topology/intent.ts';
import { canShare, Seating } from '../../../cluster/topology/seating.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { DAY } from '../../../lib/units.ts';
import { changeRecord, exitState, isLarge, type Snapshot } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { keyHolders } from './keys.ts';
import type { Failover } from './state.ts';

const MAX_FAILOVERS = 500;

/** Gives undefined when every slot is taken, or the upstream's key is. */
export function startExit(
  turn: Turn,
  pool: string,
  candidate: Candidate,
  options: { reason: string; replaces?: Exit; address?: string },
): Exit | undefined {
  const { intent, setup } = turn.state;
  if (keyHolders(turn.state, candidate.upstream).length > 0) return undefined;
  const id = `e${intent.exitsStarted + 1}${turn.state.exitMark}`;
  const settings = exitSettingsFor(setup.config, pool, candidate.upstream);
  const shared = wouldShare(turn.state, pool, candidate);
  const slot = shared
    ? (turn.seating ??= new Seating(intent)).take({ pool, core: candidate.core, settings })
    : takeSlot(intent, pool);
  if (slot === undefined) return undefined;
  intent.exitsStarted++;
  const exit: Exit = {
    id,
    pool,
    slot,
    ...candidate,
    ...(shared && { shared }),
    settings,
    country: candidate.upstream.country,
    address: options.address,
    phase: { name: 'trial', status: 'starting', replaces: options.replaces?.id },
    since: turn.steady,
    startedAt: turn.steady,
    weight: 0,
  };
  intent.exits.push(exit);
  if (setup.config.pools[pool]?.rotate)
    changeRecord(turn.state, pool, exit.upstream.id, (record) => ({ ...record, usedAt: turn.now }));
  if (options.replaces && !shared) noteFailover(turn, options.replaces, exit);
  log(turn, pool, `starting ${label(exit)}: ${options.reason}`);
  return exit;
}

export function wouldShare(state: Snapshot, pool: string, { upstream }: Candidate): boolean {
  return isLarge(state, pool) && canShare(upstream);
}

function enter({ steady }: Turn, exit: Exit, phase: Phase): void {
  if (phase.status !== exit.phase.status) exit.since = steady;
  exit.phase = phase;
}

/** Any status ends a trial. A retired exit that is up only drains. */
export function setStatus(turn: Turn, exit: Exit, status: ActiveStatus): void {
  const { phase } = exit;
  if (phase.name === 'retired') enter(turn, exit, { ...phase, status: status === 'down' ? status : 'draining' });
  else enter(turn, exit, phase.name === 'trial' ? { name: 'active', status } : { ...phase, status });
}

/** Asks for a successor. An exit on trial or retired has no place to hand over. */
export function markLeaving({ steady }: Turn, exit: Exit, why: Omit<Leaving, 'since'>): void {
  const { name, status } = exit.phase;
  if (name === 'active' || name === 'leaving')
    exit.phase = { name: 'leaving', status, leaving: { ...why, since: steady } };
}

export function keepExit(exit: Exit): void {
  if (exit.phase.name === 'leaving') exit.phase = { name: 'active', status: exit.phase.status };
}

export function drainExit(turn: Turn, exit: Exit, reason: string): void {
  if (isStarting(exit)) {
    // One on trial is a last resort while no probe passes, so it may carry connections already.
    const { traffic, load, health } = exitState(turn.state, exit);
    // The counts are up to a second old, and connections may be waiting for just such an exit.
    const isLastResort = (isRescue(turn.state, exit) || exit.unproven) && health.process.running;
    const mayCarry = load.connections + traffic.totals.answered > 0 || isLastResort;
    if (!mayCarry) return removeExit(turn, exit, reason);
    settleFailover(turn, exit, 'called off');
    // It has passed no probe, so it is no reserve.
    exit.dismissed = true;
  }
  if (isRetired(exit)) return;
  exit.selected = undefined;
  exit.weight = 0;
  // A dead exit stays dead. If it wakes before its connections are closed, it drains like any other.
  enter(turn, exit, { name: 'retired', status: isDown(exit) ? 'down' : 'draining' });
  if (!isDown(exit)) log(turn, exit.pool, `draining ${label(exit)}: ${reason}`);
}

export function dismissExit(turn: Turn, exit: Exit, reason: string): void {
  exit.dismissed = true;
  drainExit(turn, exit, reason);
}

export function removeExit(turn: Turn, exit: Exit, reason: string): void {
  const { intent, byExit } = turn.state;
  intent.exits = intent.exits.filter((each) => each !== exit);
  byExit.delete(exit.id);
  settleFailover(turn, exit, 'called off');
  log(turn, exit.pool, `stopped ${label(exit)}: ${reason}`);
}

/** One that was started unscouted, and is still on trial. It holds no place, so the search for a successor goes on. */
export function isRescue(state: Snapshot, exit: Exit): boolean {
  return isStarting(exit) && (state.byExit.get(exit.id)?.placement.isRescue ?? false);
}

export function whyReplaced(exit: Exit): string {
  return (isDown(exit) ? undefined : leavingOf(exit)?.reason) ?? 'it is down';
}

export function noteFailover({ state, now }: Turn, old: Exit, successor: Exit): void {
  const party = ({ id, upstream }: Exit): Failover['from'] => ({
    exit: id,
    upstream: upstream.id,
    name: upstream.name,
  });
  const optional = !isDown(old) && leavingOf(old)?.kind === 'optional';
  const { failovers } = state.placement;
  failovers.push({
    at: now,
    pool: old.pool,
    from: party(old),
    to: party(successor),
    reason: whyReplaced(old),
    optional,
    outcome: 'under way',
  });
  if (failovers.length <= MAX_FAILOVERS) return;
  // The limits on optional swaps are counted from this list, so the other entries go first.
  const dispensable = failovers.findIndex((each) => !each.optional || now - each.at > DAY);
  failovers.splice(Math.max(0, dispensable), 1);
}

export function settleFailover({ state }: Turn, successor: Exit, outcome: Failover['outcome']): void {
  const { failovers, replaced } = state.placement;
  const failover = failovers.findLast(({ to, outcome }) => to.exit === successor.id && outcome === 'under way');
  if (!failover) return;
  failover.outcome = outcome;
  if (outcome === 'done') replaced.set(failover.pool, (replaced.get(failover.pool) ?? 0) + 1);
}
