import { total } from '../../lib/numbers.ts';
import type { Snapshot } from '../../supervisor/policy/state.ts';
import type { Standing } from '../../supervisor/replicas/roster.ts';
import { isLive } from '../../cluster/topology/intent.ts';
import { verdictOf } from './alerts/verdict.ts';
import type { Monitor } from './monitor.ts';

/** What a replica tells the others of how it is doing. */
export function standingOf(state: Snapshot, monitor: Monitor): Standing {
  const { level, text } = verdictOf(state, monitor, Date.now());
  const { downMbps = 0, upMbps = 0 } = monitor.throughput.at(-1) ?? {};
  const connections = total([...state.byExit.values()].map(({ load }) => load.connections));
  return { verdict: { level, text }, exits: state.intent.exits.filter(isLive).length, connections, downMbps, upMbps };
}
