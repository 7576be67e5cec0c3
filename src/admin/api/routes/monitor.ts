import { z } from 'zod';
import { total } from '../../../lib/numbers.ts';
import { MB } from '../../../lib/units.ts';
import { findPool } from '../../../supervisor/policy/overrides/lookup.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import type { Monitor } from '../../diagnostics/monitor.ts';
import { KEEP_HOURS } from '../../diagnostics/reports/history.ts';
import { MAX_EVENTS } from '../../diagnostics/reports/timeline.ts';
import { nodesOf, rounded, timeOf } from '../responses/nodes.ts';
import { overviewOf } from '../responses/overview.ts';
import { predictionOf, reportOf } from '../responses/report.ts';
import { alertsOf } from '../responses/status.ts';
import { subscriptionsOf, unreadOf } from '../responses/subscriptions.ts';
import { timelineOf } from '../responses/timeline.ts';
import { upstreamsOf, upstreamsQuery } from '../responses/upstreams.ts';
import { count, plainRoute, route } from '../route.ts';

export const monitorRoutes = [
  plainRoute('GET /api/overview', "The verdict, alerts, throughput and every pool's exits", overviewOf),
  plainRoute('GET /api/alerts', 'The verdict, and the alerts that are firing', alertsOf),
  route(
    'GET /api/timeline',
    'Decisions with their reasons, alerts and redials, newest first',
    z.object({ limit: count(MAX_EVENTS, 100) }),
    (_, { limit }, monitor) => timelineOf(monitor.timeline, limit),
  ),
  route('GET /api/upstreams', 'All upstreams, each with why it is in use or not', upstreamsQuery, ({ state }, query) =>
    upstreamsOf(state, query),
  ),
  plainRoute('GET /api/subscriptions', 'Each subscription, with its data and days left', ({ state }) =>
    subscriptionsOf(state),
  ),
  plainRoute('GET /api/subscriptions/unread', 'The links and lines that could not be read', ({ state }) =>
    unreadOf(state),
  ),
  plainRoute('POST /api/subscriptions/refresh', 'Fetch every subscription now', async (supervisor) => {
    await supervisor.changes.refresh();
    return subscriptionsOf(supervisor.state);
  }),
  route(
    'GET /api/report',
    'How each pool and provider has done, and what to do about it',
    z.object({ hours: count(KEEP_HOURS, 24) }),
    ({ state }, { hours }, monitor) => reportOf(state, monitor.history, hours),
  ),
  route(
    'GET /api/load-balancer/prediction/:pool',
    "A pool's load in the coming hours, from its history by time of day",
    z.object({ pool: z.string(), hours: count(7 * 24, 24) }),
    ({ state }, { pool, hours }, monitor) => predictionOf(state, monitor.history, findPool(state, pool).name, hours),
  ),
  plainRoute('GET /api/metrics/current', "The cluster's and each exit's measures now", currentMetrics),
];

function currentMetrics(supervisor: Supervisor, monitor: Monitor): object {
  const nodes = nodesOf(supervisor.state);
  const latest = monitor.throughput.at(-1);
  return {
    timestamp: timeOf(Date.now()),
    total_nodes: nodes.length,
    healthy_nodes: nodes.filter(({ status }) => status === 'running' || status === 'standby').length,
    total_connections: total(nodes.map(({ connections }) => connections)),
    down_mbps: rounded(latest?.downMbps),
    up_mbps: rounded(latest?.upMbps),
    supervisor: { uptime_seconds: Math.round(process.uptime()), memory_mb: rounded(process.memoryUsage.rss() / MB) },
    ...alertsOf(supervisor, monitor),
    nodes,
  };
}
