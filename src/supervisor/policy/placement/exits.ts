/** The few moves in an exit's life, each told with its reason. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import { takeSlot, type Exit, type ExitStatus } from '../../../cluster/topology/intent.ts';
import { exitSettingsFor } from '../../../cluster/topology/topology.ts';
import { DAY } from '../../../lib/units.ts';
import { recordToChange, type Failover } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';

const MAX_FAILOVERS = 500;

/** Gives undefined when every slot is taken. */
export function startExit(
  turn: Turn,
  pool: string,
  candidate: Candidate,
  options: { reason: string; replaces?: Exit; address?: string },
): Exit | undefined {
  const { intent, setup } = turn.state;
  const slot = takeSlot(intent, pool);
  if (slot === undefined) return undefined;
  const exit: Exit = {
    id: `e${++intent.exitsStarted}`,
    pool,
    slot,
    ...candidate,
    settings: exitSettingsFor(setup.config, pool, candidate.upstream),
    address: options.address,
    status: 'starting',
    since: turn.now,
    startedAt: turn.now,
    weight: 0,
    replaces: options.replaces?.id,
  };
  intent.exits.push(exit);
  if (setup.config.pools[pool]?.rotate) recordToChange(turn.state, pool, exit.upstream.id).usedAt = turn.now;
  if (options.replaces) noteFailover(turn, options.replaces, exit);
  tell(turn, pool, `starting ${label(exit)}: ${options.reason}`);
  return exit;
}

export function setStatus({ now }: Turn, exit: Exit, status: ExitStatus): void {
  if (exit.status === status) return;
  exit.status = status;
  exit.since = now;
}

export function drainExit(turn: Turn, exit: Exit, reason: string): void {
  if (exit.status === 'starting') return removeExit(turn, exit, reason);
  if (exit.retired) return;
  exit.retired = true;
  // A dead exit stays dead. If it wakes before its connections are closed, it drains like any other.
  if (exit.status === 'down') return;
  setStatus(turn, exit, 'draining');
  tell(turn, exit.pool, `draining ${label(exit)}: ${reason}`);
}

export function removeExit(turn: Turn, exit: Exit, reason: string): void {
  const { intent, vitals } = turn.state;
  intent.exits = intent.exits.filter((each) => each !== exit);
  vitals.delete(exit.id);
  settleFailover(turn, exit, 'called off');
  tell(turn, exit.pool, `stopped ${label(exit)}: ${reason}`);
}

export function whyReplaced(exit: Exit): string {
  return exit.status === 'down' || !exit.leaving ? 'it is down' : exit.leaving.reason;
}

function noteFailover({ state, now }: Turn, old: Exit, successor: Exit): void {
  const party = ({ id, upstream }: Exit): Failover['from'] => ({
    exit: id,
    upstream: upstream.id,
    name: upstream.name,
  });
  const optional = old.status !== 'down' && old.leaving?.kind === 'optional';
  state.failovers.push({
    at: now,
    pool: old.pool,
    from: party(old),
    to: party(successor),
    reason: whyReplaced(old),
    optional,
    outcome: 'under way',
  });
  // The limits on optional swaps are counted from this list, so the other entries go first.
  if (state.failovers.length > MAX_FAILOVERS)
    state.failovers.splice(
      Math.max(
        0,
        state.failovers.findIndex((each) => !each.optional || now - each.at > DAY),
      ),
      1,
    );
}

export function settleFailover({ state }: Turn, successor: Exit, outcome: Failover['outcome']): void {
  const failover = state.failovers.findLast(({ to, outcome }) => to.exit === successor.id && outcome === 'under way');
  if (!failover) return;
  failover.outcome = outcome;
  if (outcome === 'done') state.replaced.set(failover.pool, (state.replaced.get(failover.pool) ?? 0) + 1);
}
