import type { NodeView } from '../../admin/api/responses/nodes.ts';
import type { OverrideView } from '../../admin/api/responses/overrides.ts';
import type { ReplicaView } from '../../admin/api/responses/replicas.ts';
import type { SelectionView } from '../../admin/api/responses/selections.ts';
import type { StatusView } from '../../admin/api/responses/status.ts';
import { percent, poolTitles } from '../../admin/wording.ts';
import { addTo } from '../../lib/maps.ts';
import { total } from '../../lib/numbers.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable, someOf } from '../../lib/text.ts';
import { formatSize, SECOND } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import type { Common } from '../options.ts';
import { labelled, latencyColumn, paint, screenTable, type Tone } from '../screen.ts';
import { showOrWatch } from '../watch.ts';

type Level = StatusView['verdict']['level'];

const MOST_COUNTRIES = 8;
const VERDICT_LABELS = { ok: 'OK', warn: 'Degraded', critical: 'Failing' };
const ALERT_LABELS = { warn: 'Warning', critical: 'Critical' };
const LEVEL_TONES: Record<Level, Tone> = { ok: 'good', warn: 'warn', critical: 'bad' };
const STATUS_TONES: Partial<Record<NodeView['status'], Tone>> = { running: 'good', draining: 'warn', down: 'bad' };

const isInDoubt = ({ status, trouble }: NodeView): boolean => status !== 'down' && Boolean(trouble);

const COLUMNS: Column<NodeView>[] = [
  { title: 'ID', cell: (node) => node.id },
  { title: 'POOL', cell: (node) => node.pool },
  { title: 'UPSTREAM', cell: (node) => node.name, shrinks: true },
  {
    title: 'COUNTRY',
    optional: true,
    cell: (node) =>
      node.country_mismatch ? `${node.egress_country}, not as named` : (node.country ?? node.egress_country),
  },
  {
    title: 'STATUS',
    cell: (node) =>
      [node.status, isInDoubt(node) && 'in doubt', node.pinned && 'pinned', node.selected && 'selected']
        .filter(Boolean)
        .join(', '),
    paint: (text, node) => paint(isInDoubt(node) ? 'warn' : STATUS_TONES[node.status], text),
  },
  {
    title: 'SUCCESS',
    cell: ({ success_rate: rate = null }) => (rate === null ? null : percent(rate)),
    alignRight: true,
  },
  { title: 'SCORE', cell: (node) => node.health_score?.toFixed(0), alignRight: true },
  { title: 'CONNS', cell: (node) => node.connections, alignRight: true, optional: true },
  { title: 'WEIGHT', cell: (node) => node.weight, alignRight: true, optional: true },
  latencyColumn((node) => node.latency_ms),
  { ...latencyColumn<NodeView>((node) => node.answer_ms ?? null), title: 'ANSWER', optional: true },
  { title: 'MBIT/S', cell: (node) => node.download_mbps, alignRight: true, optional: true },
];

const REPLICA_COLUMNS: Column<ReplicaView>[] = [
  { title: 'REPLICA', cell: ({ name, self }) => (self ? `${name} (this one)` : name) },
  {
    title: 'STATE',
    cell: ({ state, seen_at: at }) =>
      state === 'up' ? state : `${state}, seen ${new Date(at).toTimeString().slice(0, 8)}`,
    paint: (text, { state }) => paint(state === 'up' ? 'good' : state === 'gone' ? 'bad' : 'warn', text),
  },
  { title: 'EXITS', cell: ({ exits }) => exits, alignRight: true, optional: true },
  { title: 'CONNS', cell: ({ connections }) => connections, alignRight: true },
  { title: 'MBIT/S', cell: ({ down_mbps: down }) => down?.toFixed(1), alignRight: true, optional: true },
  {
    title: 'VERDICT',
    cell: ({ verdict }) =>
      verdict && (verdict.level === 'ok' ? 'OK' : `${VERDICT_LABELS[verdict.level]}: ${verdict.text}`),
    shrinks: true,
  },
];

export async function status(options: Common & { watch?: boolean }): Promise<void> {
  const ask = (): Promise<StatusView> => callAdmin(options.dir, 'GET', '/api/status', undefined, 10 * SECOND);
  await showOrWatch(ask, describe, options);
}

function describe(view: StatusView): string {
  const { nodes, upstreams, runtime, verdict, alerts, bans, redials_saved: saved, spent_today: spent } = view;
  const serving = nodes.filter((node) => node.status === 'running').length;
  const budget = spent.speed_test_budget_bytes === null ? '' : ` of ${formatSize(spent.speed_test_budget_bytes)}`;
  const line = (label: string, level: Level, text: string): string => labelled(`${label}: `, text, LEVEL_TONES[level]);
  // A supervisor from before an upgrade may still be running.
  const [{ pools = [] }, { overrides = [], selections = [], large_pools: large = [] }] = [verdict, view];
  const titleOf = poolTitles(selections);
  const listed = nodes.filter(({ id, pool }) => large.find(({ name }) => name === pool)?.shown.includes(id) ?? true);
  const untold = alerts.filter(
    ({ message }) => ![verdict, ...pools].some(({ text }) => text.includes(message.slice(1))),
  );
  return [
    line(VERDICT_LABELS[verdict.level], verdict.level, verdict.text),
    ...(pools.length > 1 ? pools : []).map(({ name, level, text }) =>
      line(`  ${printable(titleOf(name))}`, level, text),
    ),
    ...untold.map(({ severity, message }) => line(ALERT_LABELS[severity], severity, message)),
    '',
    ...(view.replicas ? [screenTable(REPLICA_COLUMNS, view.replicas), ''] : []),
    ...(nodes.length > 0
      ? [
          screenTable(
            COLUMNS,
            listed.map((node) => ({ ...node, pool: titleOf(node.pool) })),
          ),
          '',
        ]
      : []),
    `${plural(serving, 'exit')} serving, from ${plural(upstreams, 'upstream')} (${runtime})`,
    ...large.map((pool) => describeLarge(pool, titleOf(pool.name))),
    ...describePointers(selections, titleOf),
    ...bans.map(
      ({ name, upstream_id, until, listed }) =>
        `${until ? `Set aside until ${new Date(until).toTimeString().slice(0, 5)}` : 'Banned'}: ${printable(name)} (${upstream_id})${listed === false ? ', no longer listed' : ''}`,
    ),
    ...overrides.map((each) =>
      labelled(
        `By hand in ${printable(titleOf(each.pool))}: `,
        `${each.text} (undo: exitpool ${undoOf(each)})`,
        'warn',
      ),
    ),
    ...(saved > 0 ? [`Redials have saved ${plural(saved, 'connection')}.`] : []),
    `Today: ${plural(spent.probes, 'probe')} (about ${formatSize(spent.probe_bytes)}), speed tests ${formatSize(spent.speed_test_bytes)}${budget}`,
  ].join('\n');
}

function describeLarge(pool: StatusView['large_pools'][number], title: string): string {
  const { statuses, members, shown, countries } = pool;
  const isCut = shown.length < total(Object.values(statuses));
  const places = someOf(
    countries.flatMap(({ country, exits }) => (country ? `${country} ${exits}` : [])),
    MOST_COUNTRIES,
  );
  const sentences = [
    `${statuses.running} of ${members} servers serve${places && ` (${places})`}.`,
    ...(isCut ? [`${shown.length} exits are shown; \`exitpool upstreams\` lists the rest.`] : []),
  ];
  return labelled(`Pool ${printable(title)}: `, sentences.join(' '));
}

/** An imported profile has dozens of pools that point, and they lead to few places. */
function describePointers(selections: SelectionView[], titleOf: (pool: string) => string): string[] {
  const byEnd = new Map<string, string[]>();
  for (const { name, leads_to: path } of selections) if (path.length > 0) addTo(byEnd, path.at(-1)!, titleOf(name));
  return [...byEnd].map(([end, pools]) => labelled(`Leading to ${printable(titleOf(end))}: `, pools.join(', ')));
}

function undoOf(override: OverrideView): string {
  if (override.kind === 'pin') return `unpin ${override.upstream_id} --pool ${override.pool}`;
  return `${override.kind === 'select' ? 'select --auto --pool' : 'revert'} ${override.pool}`;
}
