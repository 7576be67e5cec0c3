import { isLive } from '../../cluster/topology/intent.ts';
import { MANY_EXITS } from '../../config/gateway-plan.ts';
import { total } from '../../lib/numbers.ts';
import { SECOND } from '../../lib/units.ts';
import type { Snapshot } from '../../supervisor/policy/state.ts';
import type { Standing } from '../../supervisor/replicas/roster.ts';
import { verdictOf } from './alerts/verdict.ts';
import type { Monitor } from './monitor.ts';

/** Many exits are gone through only this often. */
const MANY_EVERY_MS = 5 * SECOND;

/** Gives the function that says how this replica is doing, for the others. */
export function watchStanding(state: Snapshot, monitor: Monitor): () => Standing {
  let last: { standing: Standing; at: number } | undefined;
  return () => {
    if (!last || state.intent.exits.length <= MANY_EXITS || performance.now() - last.at >= MANY_EVERY_MS)
      last = { standing: standingOf(state, monitor), at: performance.now() };
    return last.standing;
  };
}

function standingOf(state: Snapshot, monitor: Monitor): Standing {
  const { level, text } = verdictOf(state, monitor, Date.now());
  const { downMbps = 0, upMbps = 0 } = monitor.throughput.at(-1) ?? {};
  const connections = total([...state.byExit.values()].map(({ load }) => load.connections));
  return { verdict: { level, text }, exits: state.intent.exits.filter(isLive).length, connections, downMbps, upMbps };
}
