import { z } from 'zod';
import { STRATEGIES, type Strategy } from '../../../config/profile/sections/pools.ts';
import { POOL_SETTINGS, type Command } from '../../../supervisor/policy/overrides/commands.ts';
import { findPoolName } from '../../../supervisor/policy/overrides/lookup.ts';
import { settingsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { bestNodeOf } from '../responses/best-node.ts';
import { nodesOf, rounded } from '../responses/nodes.ts';
import { plainRoute, route, type RequestLine, type Route } from '../route.ts';

type PoolOrder = { type: 'scale'; by: 1 | -1 } | { type: 'rebalance' };

const byPool = z.object({ pool: z.string() });
const withStrategy = byPool.extend({ strategy: z.enum(STRATEGIES) });

const DESCRIPTIONS: Record<Strategy, string> = {
  health_score: 'Fewest connections, weighted by score and measured speed',
  least_connections: 'Fewest open connections',
  round_robin: 'Each exit in turn',
  weighted_latency: 'In turn, with more turns for a shorter round trip',
  random: 'Any exit, by chance',
  consistent_hash: 'By a hash of the destination, so that it keeps its exit',
};

export const loadBalancerRoutes = [
  plainRoute('GET /api/load-balancer/stats', "Each pool's strategy, exits and connections", ({ state }) =>
    statsOf(state),
  ),
  plainRoute('GET /api/load-balancer/strategies', 'The strategies', () => ({
    strategies: STRATEGIES.map((name) => ({ name, description: DESCRIPTIONS[name] })),
  })),
  route(
    'GET /api/load-balancer/best-node/:pool',
    'The exit that a strategy favours now',
    withStrategy.partial({ strategy: true }),
    ({ state }, input) => bestNodeOf(state, input.pool, input.strategy),
  ),
  route('PUT /api/load-balancer/strategy/:pool', "Override a pool's strategy", withStrategy, (supervisor, input) =>
    steer(supervisor, { type: 'strategy', ...input }),
  ),
  poolRoute('POST /api/load-balancer/scale-up/:pool', 'Add an exit, and keep at least that many', {
    type: 'scale',
    by: 1,
  }),
  poolRoute('POST /api/load-balancer/scale-down/:pool', 'Drain an exit, and keep at most that many', {
    type: 'scale',
    by: -1,
  }),
  poolRoute('POST /api/load-balancer/rebalance/:pool', 'Clear affinity and recompute the weights', {
    type: 'rebalance',
  }),
  route(
    'DELETE /api/load-balancer/overrides/:pool',
    "Drop a pool's selection, pins and overridden strategy and size, or `only` one of the last two",
    byPool.extend({ only: z.enum(POOL_SETTINGS).optional() }),
    (supervisor, input) => steer(supervisor, { type: 'automatic', ...input }),
  ),
];

function poolRoute(line: RequestLine, summary: string, order: PoolOrder): Route {
  return route(line, summary, byPool, (supervisor, { pool }) => steer(supervisor, { ...order, pool }));
}

async function steer(supervisor: Supervisor, command: Command & { pool: string }): Promise<object> {
  const message = await supervisor.command(command);
  const { state } = supervisor;
  const name = findPoolName(state, command.pool);
  const { strategy, target = 0 } = state.intent.pools.find((pool) => pool.name === name) ?? {};
  return { message, country: name, strategy: strategy ?? settingsOf(state, name).strategy, target_count: target };
}

function statsOf(state: Snapshot): object {
  const all = nodesOf(state);
  const pools = state.intent.pools.map(({ name, target }): [string, object] => {
    const nodes = all.filter(({ pool }) => pool === name);
    const total = nodes.reduce((sum, { connections }) => sum + connections, 0);
    const average = rounded(total / Math.max(1, nodes.length));
    const counts = { node_count: nodes.length, target_count: target, total_connections: total };
    return [name, { ...counts, avg_connections_per_node: average, nodes }];
  });
  return {
    strategies: Object.fromEntries(state.intent.pools.map((pool) => [pool.name, pool.strategy])),
    countries: Object.fromEntries(pools),
  };
}
