/** The few moves in an exit's life, each told with its reason. */
import { takeSlot, type Exit, type ExitStatus } from '../topology/intent.ts';
import { exitSettingsFor } from '../topology/topology.ts';
import type { Candidate } from './state.ts';
import { label, tell, type Turn } from './turn.ts';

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
    settings: exitSettingsFor(setup.profile, pool, candidate.upstream),
    address: options.address,
    status: 'starting',
    since: turn.now,
    weight: 0,
    replaces: options.replaces?.id,
  };
  intent.exits.push(exit);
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
  tell(turn, exit.pool, `stopped ${label(exit)}: ${reason}`);
}
