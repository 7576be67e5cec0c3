import { z } from 'zod';
import { STRATEGIES, type Strategy } from '../../../config/profile/sections/pools.ts';
import type { Command } from '../../../supervisor/policy/overrides/commands.ts';
import { findPool } from '../../../supervisor/policy/overrides/lookup.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { bestNodeOf } from '../responses/best-node.ts';
import { nodesOf, rounded } from '../responses/nodes.ts';
import { route, type Route } from '../route.ts';

const byPool = z.object({ pool: z.string() });
const strategy = z.enum(STRATEGIES);

const DESCRIPTIONS: Record<Strategy, string> = {
  health_score: 'Fewest connections, weighted by score and measured speed',
  least_connections: 'Fewest open connections',
  round_robin: 'Each exit in turn',
  weighted_latency: 'In turn, with more turns for a shorter round trip',
  random: 'Any exit, by chance',
  consistent_hash: 'By a hash of the destination, so that it keeps its exit',
};

function poolRoute<Input extends typeof byPool>(
  request: Parameters<typeof route>[0],
  summary: string,
  input: Input,
  command: (input: z.output<Input>) => Command,
): Route {
  return route(request, summary, input, async (supervisor, given) => {
    const message = await supervisor.command(command(given));
    const pool = findPool(supervisor.state, (given as z.output<typeof byPool>).pool);
    return { message, country: pool.name, strategy: pool.strategy, target_count: pool.target };
  });
}

export const loadBalancerRoutes = [
  route('GET /api/load-balancer/stats', "Each pool's strategy, exits and connections", undefined, ({ state }) =>
    statsOf(state),
  ),
  route('GET /api/load-balancer/strategies', 'The strategies', undefined, () => ({
    strategies: STRATEGIES.map((name) => ({ name, description: DESCRIPTIONS[name] })),
  })),
  route(
    'GET /api/load-balancer/best-node/:pool',
    'The exit that a strategy favours now',
    byPool.extend({ strategy: strategy.optional() }),
    ({ state }, input) => bestNodeOf(state, input.pool, input.strategy),
  ),
  poolRoute(
    'PUT /api/load-balancer/strategy/:pool',
    "Override a pool's strategy",
    byPool.extend({ strategy }),
    (input) => ({ type: 'strategy', ...input }),
  ),
  poolRoute(
    'POST /api/load-balancer/scale-up/:pool',
    'Add an exit, and keep at least that many',
    byPool,
    ({ pool }) => ({ type: 'scale', pool, by: 1 }),
  ),
  poolRoute(
    'POST /api/load-balancer/scale-down/:pool',
    'Drain an exit, and keep at most that many',
    byPool,
    ({ pool }) => ({ type: 'scale', pool, by: -1 }),
  ),
  poolRoute(
    'POST /api/load-balancer/rebalance/:pool',
    'Clear affinity and recompute the weights',
    byPool,
    ({ pool }) => ({ type: 'rebalance', pool }),
  ),
  poolRoute(
    'DELETE /api/load-balancer/overrides/:pool',
    "Drop a pool's pins and its overridden strategy and size",
    byPool,
    ({ pool }) => ({ type: 'automatic', pool }),
  ),
];

function statsOf(state: Snapshot): object {
  const all = nodesOf(state);
  const pools = state.intent.pools.map(({ name, target }): [string, object] => {
    const nodes = all.filter(({ pool }) => pool === name);
    const total = nodes.reduce((sum, { connections }) => sum + connections, 0);
    return [
      name,
      {
        node_count: nodes.length,
        target_count: target,
        total_connections: total,
        avg_connections_per_node: rounded(total / Math.max(1, nodes.length)),
        nodes,
      },
    ];
  });
  return {
    strategies: Object.fromEntries(state.intent.pools.map((pool) => [pool.name, pool.strategy])),
    countries: Object.fromEntries(pools),
  };
}
