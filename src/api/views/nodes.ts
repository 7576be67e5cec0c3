import { statsOf } from '../../health/record.ts';
import { formatEndpoint } from '../../net/endpoint.ts';
import { recordOf, type State } from '../../policy/state.ts';
import { slotName, type Exit, type ExitStatus } from '../../topology/intent.ts';

/** An exit as the API shows it. What has not been measured is null. */
export interface NodeView {
  id: string;
  pool: string;
  slot: string;
  upstream_id: string;
  name: string;
  server: string | null;
  protocol: string;
  core: string;
  country: string | null;
  status: ExitStatus;
  connections: number;
  weight: number;
  health_score: number | null;
  latency_ms: number | null;
  download_mbps: number | null;
  cpu_percent: number | null;
  memory_mb: number | null;
}

export function nodesOf(state: State): NodeView[] {
  return state.intent.exits.map((exit) => nodeOf(state, exit));
}

export function nodeOf(state: State, exit: Exit): NodeView {
  const { upstream } = exit;
  return {
    id: exit.id,
    pool: exit.pool,
    slot: slotName(exit.slot),
    upstream_id: upstream.id,
    name: upstream.name,
    server: upstream.host ? formatEndpoint(upstream) : null,
    protocol: upstream.protocol,
    core: exit.core.name,
    country: upstream.country ?? null,
    status: exit.hold && exit.status !== 'down' ? 'draining' : exit.status,
    connections: state.vitals.get(exit.id)?.connections ?? 0,
    weight: exit.weight,
    health_score: null,
    latency_ms: rounded(statsOf(recordOf(state, exit.pool, upstream.id)).meanMs),
    download_mbps: null,
    cpu_percent: null,
    memory_mb: null,
  };
}

export function rounded(value: number | undefined): number | null {
  return value === undefined ? null : Math.round(value * 10) / 10;
}
