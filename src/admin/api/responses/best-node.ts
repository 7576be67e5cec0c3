import type { Strategy } from '../../../config/profile/sections/pools.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { findPool } from '../../../supervisor/policy/overrides/lookup.ts';
import { exitById, type Snapshot } from '../../../supervisor/policy/state.ts';
import { nodesOf, type NodeView } from './nodes.ts';

interface BestNodeView {
  selected_node: NodeView;
  strategy: Strategy;
  country: string;
  /** The exits that are as good by that strategy. */
  tied_with: string[];
  reason: string;
}

/** The lowest cost is the best. `weight` is the profile's, which is all that chance and the hash go by. */
const MEASURES: Record<Strategy, { reason: string; cost: (node: NodeView, weight: number) => number }> = {
  health_score: { reason: 'none has a higher score', cost: (node) => -(node.health_score ?? 0) },
  least_connections: { reason: 'none has fewer open connections', cost: (node) => node.connections },
  round_robin: { reason: 'none has had fewer connections', cost: (node) => node.total_connections },
  weighted_latency: { reason: 'none has a shorter round trip', cost: (node) => node.latency_ms ?? Infinity },
  random: { reason: 'chance picks the exit, and none is likelier', cost: (_, weight) => -weight },
  consistent_hash: { reason: 'the destination picks the exit, and none is likelier', cost: (_, weight) => -weight },
};

export function bestNodeOf(state: Snapshot, poolName: string, asked?: Strategy): BestNodeView {
  const pool = findPool(state, poolName);
  const strategy = asked ?? pool.strategy;
  const { reason, cost } = MEASURES[strategy];
  const costOf = (node: NodeView): number => cost(node, exitById(state, node.id)?.upstream.weight ?? 0);
  const serving = nodesOf(state).filter((node) => node.pool === pool.name && node.status === 'running');
  const lowest = Math.min(...serving.map(costOf));
  const [best, ...tied] = serving.filter((node) => costOf(node) === lowest);
  if (!best) throw new ExitpoolError('not_found', `The pool ${pool.name} has no healthy exit.`);
  return { selected_node: best, strategy, country: pool.name, tied_with: tied.map(({ id }) => id), reason };
}
