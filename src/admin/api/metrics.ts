/** `/metrics`. It is made afresh for each scrape, so what is gone leaves no series behind. */
import { Counter, Gauge, Registry } from 'prom-client';
import { PACKAGE } from '../../lib/package.ts';
import { printable } from '../../lib/text.ts';
import { MB, SECOND } from '../../lib/units.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { KINDS } from '../diagnostics/alerts/kinds.ts';
import type { Monitor } from '../diagnostics/monitor.ts';
import { nodesOf, type NodeView } from './responses/nodes.ts';
import { userView } from './responses/users.ts';

const MAX_LABEL_LENGTH = 100;
const STATUSES = ['starting', 'running', 'standby', 'draining', 'down'];

type Sample = [labels: Record<string, string>, value: number | boolean | null | undefined];
type Add = (name: string, help: string, samples: Sample[]) => void;

export async function metricsOf(supervisor: Supervisor, monitor: Monitor): Promise<{ type: string; text: string }> {
  const registry = new Registry();
  const add: Add = (name, help, samples) => {
    const options = {
      name: `exitpool_${name}`,
      help,
      labelNames: Object.keys(samples[0]?.[0] ?? {}),
      registers: [registry],
    };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const [labels, value] of samples) {
      const safe = Object.entries(labels).map(([label, text]) => [label, printable(text)] as const);
      if (value !== null && value !== undefined) metric.inc(Object.fromEntries(safe), Number(value));
    }
    // Without labels the library would show a zero that nobody measured.
    if (samples.length === 0) registry.removeSingleMetric(options.name);
  };
  const nodes = nodesOf(supervisor.state);
  addCluster(add, supervisor, monitor);
  addPools(add, supervisor, monitor, nodes);
  addExits(add, nodes);
  addAccounts(add, supervisor);
  return { type: registry.contentType, text: await registry.metrics() };
}

function addCluster(add: Add, { state, layout, storeTrouble }: Supervisor, monitor: Monitor): void {
  const { user, system } = process.cpuUsage();
  const { firing } = monitor.alerts;
  add('build_info', 'The version and the runtime.', [[{ version: PACKAGE.version, runtime: layout.runtime }, 1]]);
  add('upstreams', 'Upstreams that a core at hand can run.', [[{}, state.setup.candidates.size]]);
  add('uplink_up', '0 while no server answers.', [[{}, state.uplink.outageSince === undefined]]);
  add('store_up', '0 while the store is out of reach.', [[{}, !storeTrouble]]);
  add(
    'alerts',
    'Alerts that are firing.',
    Object.keys(KINDS).map((kind) => [{ kind }, firing.filter((alert) => alert.kind === kind).length]),
  );
  add('exits_started_total', 'Exits that were ever started in this folder.', [[{}, state.intent.exitsStarted]]);
  add('supervisor_memory_bytes', "The supervisor's resident memory.", [[{}, process.memoryUsage.rss()]]);
  add('supervisor_cpu_seconds_total', "The supervisor's CPU time.", [[{}, (user + system) / 1e6]]);
}

function addPools(add: Add, { state }: Supervisor, monitor: Monitor, nodes: NodeView[]): void {
  const { pools } = state.intent;
  const countOf = (pool: string, status: string): number =>
    nodes.filter((node) => node.pool === pool && node.status === status).length;
  add(
    'pool_exits',
    'Exits by status.',
    pools.flatMap(({ name: pool }) => STATUSES.map((status): Sample => [{ pool, status }, countOf(pool, status)])),
  );
  add(
    'pool_target_exits',
    'How many exits the pool wants.',
    pools.map(({ name: pool, target }) => [{ pool }, target]),
  );
  add(
    'pool_bytes_total',
    'Bytes through its exits.',
    pools.flatMap(({ name: pool }) => bothWays({ pool }, monitor.moved.get(pool))),
  );
  add(
    'pool_redials_saved_total',
    'Connections that a redial saved.',
    pools.map(({ name: pool }) => [{ pool }, state.health.redialsSaved.get(pool) ?? 0]),
  );
  add(
    'pool_failovers_total',
    'Exits that were replaced.',
    pools.map(({ name: pool }) => [{ pool }, state.placement.replaced.get(pool) ?? 0]),
  );
}

/** Series go by slot, of which there are few. Exits come and go, so only the info series names the server. */
function addExits(add: Add, nodes: NodeView[]): void {
  const each = (name: string, help: string, measure: (node: NodeView) => Sample[1], scale = 1): void =>
    add(
      `exit_${name}`,
      help,
      nodes.flatMap((node): Sample[] =>
        measure(node) === null ? [] : [[{ pool: node.pool, slot: node.slot }, Number(measure(node)) * scale]],
      ),
    );
  add(
    'exit_info',
    'The server in a slot.',
    nodes.map(({ pool, slot, name, country, protocol, core }) => [
      { pool, slot, name: [...name].slice(0, MAX_LABEL_LENGTH).join(''), country: country ?? '', protocol, core },
      1,
    ]),
  );
  each('up', '1 while it serves or stands by.', ({ status }) => status === 'running' || status === 'standby');
  each('score', 'Its score, from 0 to 100.', (node) => node.health_score);
  each('weight', 'Its weight in HAProxy.', (node) => node.weight);
  each('connections', 'Open connections.', (node) => node.connections);
  each('latency_seconds', 'The mean time of a health request.', (node) => node.latency_ms, 1 / SECOND);
  each('failure_ratio', 'The share of failed health requests.', (node) => node.fail_rate);
  each('download_bytes_per_second', 'Its last measured speed.', (node) => node.download_mbps, MB / 8);
  each('cpu_ratio', "Its core's share of one CPU.", (node) => node.cpu_percent, 1 / 100);
  each('memory_bytes', "Its core's memory.", (node) => node.memory_mb, MB);
}

function addAccounts(add: Add, { state }: Supervisor): void {
  const { subscriptions, config } = state.setup;
  const plan = (
    name: string,
    help: string,
    measure: (each: (typeof subscriptions)[number]) => number | undefined,
  ): void =>
    add(
      `subscription_${name}`,
      help,
      subscriptions.map((each) => [{ subscription: each.name }, measure(each)]),
    );
  plan('used_bytes', 'What the provider says is used.', (each) => each.usedBytes);
  plan('limit_bytes', "The plan's data.", (each) => each.totalBytes);
  plan('expiry_timestamp_seconds', 'When the plan ends.', (each) => each.expiresAt && each.expiresAt / SECOND);
  const users = config.users.map((user) => userView(user, state));
  add(
    'user_active',
    '0 while a user is disabled, expired or over quota.',
    users.map(({ name, status }) => [{ user: name }, status === 'active']),
  );
  add(
    'user_used_bytes',
    'What counts against the quota.',
    users.map(({ name, used_bytes }) => [{ user: name }, used_bytes]),
  );
  add(
    'user_quota_bytes',
    'The quota.',
    users.map(({ name, quota_bytes }) => [{ user: name }, quota_bytes]),
  );
}

function bothWays(labels: Sample[0], { up, down } = { up: 0, down: 0 }): Sample[] {
  return [
    [{ ...labels, direction: 'up' }, up],
    [{ ...labels, direction: 'down' }, down],
  ];
}
