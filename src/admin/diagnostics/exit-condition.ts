import { isDown, isLive, isStarting, type Exit, type ExitStatus } from '../../cluster/topology/intent.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { hasNoHealthUrl } from '../../supervisor/policy/health/health-urls.ts';
import { trafficOf } from '../../supervisor/policy/health/traffic.ts';
import { exitsOf, type Snapshot } from '../../supervisor/policy/state.ts';
import { isCutOff } from './large-pools.ts';

/** Fewer lost connections than this are chance. */
const LOSSY = { least: 3, rate: 0.1 };

export interface Condition {
  status: ExitStatus;
  /** Why it is down, or what speaks against one that is not. */
  trouble?: string;
}

/** An exit as people are shown it. The policy takes seconds to be sure of a death, and meanwhile it must not look well. */
export function conditionOf(state: Snapshot, exit: Exit, now: number): Condition {
  const { fault, error, ejection } = state.byExit.get(exit.id)?.health ?? {};
  if (isDown(exit)) return { status: 'down', trouble: fault ?? error ?? 'it does not answer' };
  if (isStarting(exit)) return { status: 'starting' };
  if (isLive(exit) && isCutOff(state, exit.pool)) return { status: 'down', trouble: 'no exit of its pool answers' };
  if (ejection) return { status: 'down', trouble: `it left connections unanswered, and ${ejection.reason}` };
  const status = exit.hold ? 'draining' : exit.phase.status;
  return { status, trouble: doubtAbout(state, exit, now - state.intent.clockSkew) };
}

/** One that drains takes a pool's new connections again once it has no other. */
export function drainingReserveOf(state: Snapshot, pool: string): Exit | undefined {
  const takesConnections = ({ id, hold, dismissed }: Exit): boolean =>
    !hold && !dismissed && !state.byExit.get(id)?.health.ejection;
  return exitsOf(state, pool).find((exit) => exit.phase.status === 'draining' && takesConnections(exit));
}

function doubtAbout(state: Snapshot, exit: Exit, steady: number): string | undefined {
  const { health, traffic } = state.byExit.get(exit.id) ?? {};
  if (!health || !traffic) return undefined;
  if (!health.process.running && health.process.crashes > 0 && !health.process.refusal) return 'its core has stopped';
  if (traffic.degraded) return traffic.degraded.reason;
  const { losses, answered } = trafficOf(traffic, steady, MINUTE);
  const lost = losses.filter(({ isRandom }) => isRandom).length;
  if (lost >= Math.max(LOSSY.least, LOSSY.rate * (answered + lost)))
    return `it left ${lost} of its last ${answered + lost} connections unanswered`;

  const { failures, error, checkFailed, probeStartedAt = steady, failingSince = probeStartedAt, carriedAt } = health;
  if (hasNoHealthUrl(state, exit.pool) || carriedAt >= failingSince) return undefined;
  if (failures > 0) return `its last check failed${error ? `: ${error}` : ''}`;
  return checkFailed && steady - probeStartedAt > SECOND ? 'its last check failed' : undefined;
}
