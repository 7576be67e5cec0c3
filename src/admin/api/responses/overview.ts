import type { Strategy } from '../../../config/profile/sections/pools.ts';
import { PACKAGE } from '../../../lib/package.ts';
import { boundsOf } from '../../../supervisor/policy/placement/scaling.ts';
import { isLarge, recordOf, settingsOf } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { isJudgedAlone } from '../../diagnostics/large-pools.ts';
import type { Monitor } from '../../diagnostics/monitor.ts';
import { censusOf, standingOut, type Census } from './census.ts';
import { nodesOf, timeOf, type NodeView } from './nodes.ts';
import { overridesOf, type OverrideView } from './overrides.ts';
import { summaryOf, type Summary } from './status.ts';

export interface PoolView {
  name: string;
  strategy: Strategy;
  target_count: number;
  min: number;
  max: number;
  /** How far it scales now, which an override may narrow. */
  bounds: { min: number; max: number };
  overrides: OverrideView[];
  /** It runs every member that works. */
  all: boolean;
  /** And they share cores. */
  large: boolean;
  census: Census;
  /** Of a large pool, only those that stand out. `latency_history` has null for a failed check. */
  nodes: (NodeView & { latency_history: (number | null)[] })[];
}

export interface OverviewView extends Summary {
  version: string;
  throughput: { at: string; down_mbps: number; up_mbps: number; connections: number }[];
  pools: PoolView[];
  needs_login: boolean;
}

/** The dashboard's first screen. It lists no upstreams, since there may be many thousands. */
export function overviewOf(supervisor: Supervisor, monitor: Monitor): OverviewView {
  const { state } = supervisor;
  const shown = new Set(state.intent.pools.flatMap(({ name }) => standingOut(state, name)));
  const nodes = nodesOf(state, (exit) => isJudgedAlone(exit) || shown.has(exit)).map((node) => ({
    ...node,
    latency_history: recordOf(state, node.pool, node.upstream_id)?.samples.map(({ ms }) => ms) ?? [],
  }));
  return {
    version: PACKAGE.version,
    ...summaryOf(supervisor, monitor),
    throughput: monitor.throughput.map(({ at, downMbps, upMbps, connections }) => ({
      at: timeOf(at),
      down_mbps: Number(downMbps.toFixed(3)),
      up_mbps: Number(upMbps.toFixed(3)),
      connections,
    })),
    pools: state.intent.pools.map(({ name, strategy, target }) => ({
      name,
      strategy,
      target_count: target,
      ...settingsOf(state, name).exits,
      all: settingsOf(state, name).exits.all ?? false,
      large: isLarge(state, name),
      census: censusOf(state, name),
      bounds: boundsOf(state, name),
      overrides: overridesOf(state, name),
      nodes: nodes.filter(({ pool }) => pool === name),
    })),
    needs_login: state.setup.config.needsLogin,
  };
}
