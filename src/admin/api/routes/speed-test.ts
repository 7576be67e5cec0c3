import { isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { mean } from '../../../lib/numbers.ts';
import { DAY, MINUTE } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { trendOf, type Trend } from '../../../supervisor/policy/health/speed.ts';
import { findExit } from '../../../supervisor/policy/overrides/lookup.ts';
import { exitById, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import { rounded, timeOf, type NodeView } from '../responses/nodes.ts';
import { spendingOf } from '../responses/status.ts';
import { plainRoute, route } from '../route.ts';
import { byId } from './nodes.ts';

export interface SpeedView extends Pick<NodeView, 'id' | 'pool' | 'name' | 'download_mbps' | 'latency_ms'> {
  tested_at: string | null;
  source: string | null;
  trend: Trend;
  /** Why the latest test gave no figure. */
  error: string | null;
  endpoints: object[];
  history: object[];
}

export const speedTestRoutes = [
  plainRoute('GET /api/speed-test/summary', "Each exit's speed, with 24 hours of history", ({ state }) => {
    const results = state.intent.exits.map((exit) => speedOf(state, exit));
    const speeds = results.flatMap(({ download_mbps }) => download_mbps ?? []);
    return {
      enabled: state.setup.config.speedTest !== false,
      avg_download_mbps: rounded(mean(speeds)),
      spent_today: spendingOf(state),
      results,
    };
  }),
  plainRoute('POST /api/speed-test/run-all', 'Test every exit in service, one at a time', async (supervisor) => ({
    results: await test(supervisor),
  })),
  route(
    'POST /api/speed-test/node/:id',
    'Test one exit',
    byId,
    async (supervisor, { id }) => (await test(supervisor, findExit(supervisor.state, id)))[0],
  ),
];

async function test(supervisor: Supervisor, only?: Exit): Promise<SpeedView[]> {
  const before = supervisor.state;
  const exits = only ? [only] : before.intent.exits.filter(isLive);
  await supervisor.command({ type: 'speedTest', target: only?.id });
  const isWaiting = ({ id }: Exit): boolean => {
    const { state } = supervisor;
    const exit = exitById(state, id);
    const isQueued = exit !== undefined && isLive(exit) && state.byExit.get(id)?.speed.testDue === 'asked';
    return isQueued || state.health.speedTest?.exit === id;
  };
  await pollUntil(() => !exits.some(isWaiting), { timeoutMs: 9 * MINUTE, everyMs: 50 });
  const testedAt = ({ byExit }: Snapshot, { id }: Exit): number => byExit.get(id)?.speed.testedAt ?? 0;
  const wasTested = (exit: Exit): boolean => testedAt(supervisor.state, exit) > testedAt(before, exit);
  return exits.map((exit) => ({
    ...speedOf(supervisor.state, exit),
    ...(!wasTested(exit) && { error: "not tested: it left service, or the day's budget ran out" }),
  }));
}

function speedOf(state: Snapshot, exit: Exit): SpeedView {
  const { latest, history: all = [] } = state.health.speeds.get(exit.upstream.id) ?? {};
  const history = all.filter(({ at }) => Date.now() - at < DAY);
  const endpoints = state.byExit.get(exit.id)?.speed.endpoints ?? latest?.endpoints ?? [];
  return {
    id: exit.id,
    pool: exit.pool,
    name: exit.upstream.name,
    download_mbps: rounded(latest?.mbps),
    latency_ms: rounded(latest?.latencyMs),
    tested_at: timeOf(latest?.at),
    source: latest?.source ?? null,
    trend: trendOf(history.map(({ mbps }) => mbps)),
    error: (endpoints.every(({ error }) => error) && endpoints[0]?.error) || null,
    endpoints: endpoints.map(endpointView),
    history: history.map(({ at, mbps }) => ({ at: timeOf(at), download_mbps: rounded(mbps) })),
  };
}

function endpointView({ endpoint, bytes, mbps, latencyMs, error }: EndpointResult): object {
  return { endpoint, bytes, download_mbps: rounded(mbps), latency_ms: rounded(latencyMs), error: error ?? null };
}
