import { isLive } from '../../cluster/topology/intent.ts';
import { MANY_EXITS } from '../../config/gateway-plan.ts';
import { total } from '../../lib/numbers.ts';
import { SECOND } from '../../lib/units.ts';
import type { Snapshot } from '../../supervisor/policy/state.ts';
import type { Summary } from '../../supervisor/replicas/heartbeat.ts';
import { verdictOf } from './alerts/verdict.ts';
import type { Monitor } from './monitor.ts';

/** Many exits are gone through only this often. */
const MANY_EVERY_MS = 5 * SECOND;

/** Gives the function that says how this replica is doing, for the others. */
export function watchSummary(state: Snapshot, monitor: Monitor): () => Summary {
  let last: { summary: Summary; at: number } | undefined;
  return () => {
    if (!last || state.intent.exits.length <= MANY_EXITS || performance.now() - last.at >= MANY_EVERY_MS)
      last = { summary: summaryOf(state, monitor), at: performance.now() };
    return last.summary;
  };
}

function summaryOf(state: Snapshot, monitor: Monitor): Summary {
  const { level, text } = verdictOf(state, monitor, Date.now());
  const { downMbps = 0, upMbps = 0 } = monitor.throughput.at(-1) ?? {};
  const connections = total([...state.byExit.values()].map(({ load }) => load.connections));
  return { verdict: { level, text }, exits: state.intent.exits.filter(isLive).length, connections, downMbps, upMbps };
}
