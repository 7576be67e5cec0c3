/** `/metrics`. It is made afresh for each scrape, so what is gone leaves no series behind. */
import { PACKAGE } from '../../lib/package.ts';
import { printable } from '../../lib/text.ts';
import { MB, SECOND } from '../../lib/units.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { KINDS } from '../diagnostics/alerts/kinds.ts';
import { isJudgedAlone } from '../diagnostics/large-pools.ts';
import type { Monitor } from '../diagnostics/monitor.ts';
import { recentTraffic } from '../diagnostics/pool-traffic.ts';
import { censusOf } from './responses/census.ts';
import { nodesOf, type NodeView } from './responses/nodes.ts';
import { userView } from './responses/users.ts';

const MAX_LABEL_LENGTH = 100;
const DIRECTIONS = ['up', 'down'] as const;
const EXIT_OUTCOMES = ['answered', 'reset', 'silent', 'stalled'] as const;
const POOL_OUTCOMES = { answered: 'answered', failed: 'failed', site_failed: 'siteFailed' } as const;

type Labels = Record<string, string>;
type Value = number | boolean | null | undefined;
type Sample = [Labels, Value];
type Add = (name: string, help: string, samples: Sample[]) => void;
type AddEach<Item> = (name: string, help: string, measure: (item: Item) => Value) => void;

export async function metricsOf(supervisor: Supervisor, monitor: Monitor): Promise<{ type: string; text: string }> {
  const { Counter, Gauge, Registry } = await import('prom-client');
  const registry = new Registry();
  const add: Add = (name, help, samples) => {
    // Without labels the library would show a zero that nobody measured.
    if (samples.length === 0) return;
    const labelNames = Object.keys(samples[0]?.[0] ?? {});
    const options = { name: `exitpool_${name}`, help, labelNames, registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const [labels, value] of samples) {
      const safe = Object.entries(labels).map(([label, text]) => [label, printable(text)] as const);
      if (value !== null && value !== undefined) metric.inc(Object.fromEntries(safe), Number(value));
    }
  };
  // Series for each exit of a large pool would grow with its upstreams.
  const nodes = nodesOf(supervisor.state, isJudgedAlone);
  addCluster(add, supervisor, monitor);
  addPools(add, supervisor, monitor);
  addExits(add, nodes);
  addOutcomes(add, supervisor, nodes);
  addAccounts(add, supervisor);
  return { type: registry.contentType, text: await registry.metrics() };
}

function addCluster(add: Add, { state, layout, storeTrouble }: Supervisor, monitor: Monitor): void {
  const { user, system } = process.cpuUsage();
  const { firing } = monitor.alerts;
  const perKind = seriesFor(add, Object.keys(KINDS), (kind) => ({ kind }));
  add('build_info', 'The version and the runtime.', [[{ version: PACKAGE.version, runtime: layout.runtime }, 1]]);
  add('upstreams', 'Upstreams that a core at hand can run.', [[{}, state.setup.candidates.size]]);
  add('uplink_up', '0 while no server answers.', [[{}, state.uplink.outageSince === undefined]]);
  add('store_up', '0 while the store is out of reach.', [[{}, !storeTrouble]]);
  perKind('alerts', 'Alerts that are firing.', (kind) => firing.filter((alert) => alert.kind === kind).length);
  add('exits_started_total', 'Exits that were ever started in this folder.', [[{}, state.intent.exitsStarted]]);
  add('supervisor_memory_bytes', "The supervisor's resident memory.", [[{}, process.memoryUsage.rss()]]);
  add('supervisor_cpu_seconds_total', "The supervisor's CPU time.", [[{}, (user + system) / 1e6]]);
}

function addPools(add: Add, { state }: Supervisor, monitor: Monitor): void {
  const { intent, health, placement } = state;
  const perPool = seriesFor(add, intent.pools, ({ name }) => ({ pool: name }));
  const byStatus = intent.pools.flatMap(({ name: pool }) =>
    Object.entries(censusOf(state, pool).statuses).map(([status, count]): Sample => [{ pool, status }, count]),
  );
  const byDirection = intent.pools.flatMap(({ name: pool }) =>
    DIRECTIONS.map((direction): Sample => [{ pool, direction }, monitor.moved.get(pool)?.[direction] ?? 0]),
  );
  add('pool_exits', 'Exits by status.', byStatus);
  perPool('pool_target_exits', 'How many exits the pool wants.', ({ target }) => target);
  add('pool_bytes_total', 'Bytes through its exits.', byDirection);
  perPool(
    'pool_redials_saved_total',
    'Connections that a redial saved.',
    ({ name }) => health.redialsSaved.get(name) ?? 0,
  );
  perPool('pool_failovers_total', 'Exits that were replaced.', ({ name }) => placement.replaced.get(name) ?? 0);
}

/** Series go by slot, of which there are few. Exits come and go, so only the info series names the server. */
function addExits(add: Add, nodes: NodeView[]): void {
  const each = (name: string, help: string, measure: (node: NodeView) => Value, scale = 1): void => {
    const measured = nodes.filter((node) => measure(node) !== null);
    const perSlot = seriesFor(add, measured, ({ pool, slot }) => ({ pool, slot }));
    perSlot(`exit_${name}`, help, (node) => Number(measure(node)) * scale);
  };
  const servers = nodes.map(({ pool, slot, name, country, protocol, core }): Sample => [
    { pool, slot, name: [...name].slice(0, MAX_LABEL_LENGTH).join(''), country: country ?? '', protocol, core },
    1,
  ]);
  add('exit_info', 'The server in a slot.', servers);
  each('up', '1 while it serves or stands by.', ({ status }) => status === 'running' || status === 'standby');
  each('score', 'Its score, from 0 to 100.', (node) => node.health_score);
  each('weight', 'Its weight in HAProxy.', (node) => node.weight);
  each('connections', 'Open connections.', (node) => node.connections);
  each('latency_seconds', 'The mean time of a health request.', (node) => node.latency_ms, 1 / SECOND);
  each('failure_ratio', 'The share of failed health requests.', (node) => node.fail_rate);
  each('success_ratio', 'The share of real connections that it got answered.', (node) => node.success_rate);
  each('answer_seconds', "The mean time to a site's first byte.", (node) => node.answer_ms, 1 / SECOND);
  each('download_bytes_per_second', 'Its last measured speed.', (node) => node.download_mbps, MB / 8);
  each('cpu_ratio', "Its core's share of one CPU.", (node) => node.cpu_percent, 1 / 100);
  each('memory_bytes', "Its core's memory.", (node) => node.memory_mb, MB);
}

function addOutcomes(add: Add, { state }: Supervisor, nodes: NodeView[]): void {
  const pools = state.intent.pools.map(({ name }) => name);
  const ofExits = nodes.flatMap(({ id, pool, slot }) =>
    EXIT_OUTCOMES.map((outcome): Sample => [
      { pool, slot, outcome },
      state.byExit.get(id)?.traffic.totals[outcome] ?? 0,
    ]),
  );
  const ofPools = pools.flatMap((pool) =>
    Object.entries(POOL_OUTCOMES).map(([outcome, key]): Sample => [
      { pool, outcome },
      state.byPool.get(pool)?.totals[key] ?? 0,
    ]),
  );
  const perPool = seriesFor(add, pools, (pool) => ({ pool }));
  add('exit_outcomes_total', 'What real connections met on it. A stalled one was answered first.', ofExits);
  add('pool_outcomes_total', "What became of the pool's connections, after any redials.", ofPools);
  perPool(
    'pool_waiting_connections',
    'Held for want of an exit.',
    (pool) => recentTraffic(state, [pool], Date.now()).waiting,
  );
}

function addAccounts(add: Add, { state }: Supervisor): void {
  const { subscriptions, config } = state.setup;
  const perPlan = seriesFor(add, subscriptions, ({ name }) => ({ subscription: name }));
  perPlan('subscription_used_bytes', 'What the provider says is used.', (plan) => plan.usedBytes);
  perPlan('subscription_limit_bytes', "The plan's data.", (plan) => plan.totalBytes);
  perPlan('subscription_expiry_timestamp_seconds', 'When the plan ends.', ({ expiresAt: at }) => at && at / SECOND);
  const users = config.users.map((user) => userView(user, state, config.levels));
  const perUser = seriesFor(add, users, ({ name }) => ({ user: name }));
  perUser('user_active', '0 while a user is disabled, expired or over quota.', (user) => user.status === 'active');
  perUser('user_used_bytes', 'What counts against the quota.', (user) => user.used_bytes);
  perUser('user_quota_bytes', 'The quota.', (user) => user.quota_bytes);
  perUser('user_rate_bytes_per_second', 'The speed limit, each way.', (user) => user.rate_bytes);
  perUser('user_open_connections', 'What counts against the limit on connections.', (user) => user.open_connections);
  perUser('user_connections_limit', 'The limit on connections.', (user) => user.connections);
}

/** Adds metrics that have one series for each item. */
function seriesFor<Item>(add: Add, items: readonly Item[], labelsOf: (item: Item) => Labels): AddEach<Item> {
  return (name, help, measure) => {
    const samples = items.map((item): Sample => [labelsOf(item), measure(item)]);
    add(name, help, samples);
  };
}
