import type { NodeView } from '../../api/views/nodes.ts';
import type { StatusView } from '../../api/views/status.ts';
import { formatTable, type Column } from '../../base/table.ts';
import { plural, printable } from '../../base/text.ts';
import { formatSize, SECOND } from '../../base/units.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';

const COLUMNS: Column<NodeView>[] = [
  { title: 'ID', cell: (node) => node.id },
  { title: 'POOL', cell: (node) => node.pool },
  { title: 'UPSTREAM', cell: (node) => node.name },
  {
    title: 'COUNTRY',
    cell: (node) =>
      node.country_mismatch ? `${node.egress_country}, not as named` : (node.country ?? node.egress_country),
  },
  { title: 'STATUS', cell: (node) => node.status + (node.pinned ? ', pinned' : '') },
  { title: 'SCORE', cell: (node) => node.health_score?.toFixed(0), alignRight: true },
  { title: 'CONNS', cell: (node) => node.connections, alignRight: true },
  { title: 'WEIGHT', cell: (node) => node.weight, alignRight: true },
  {
    title: 'LATENCY',
    cell: (node) => (node.latency_ms === null ? null : `${Math.round(node.latency_ms)} ms`),
    alignRight: true,
  },
  { title: 'MBIT/S', cell: (node) => node.download_mbps, alignRight: true },
];

export async function status(options: Common): Promise<void> {
  const view = await callAdmin<StatusView>(options.dir, 'GET', '/api/status', undefined, 10 * SECOND);
  print(options, view, () => describe(view));
}

function describe({
  nodes,
  upstreams,
  runtime,
  warnings,
  bans,
  redials_saved: saved,
  spent_today: spent,
}: StatusView): string {
  const serving = nodes.filter((node) => node.status === 'running').length;
  const budget = spent.speed_test_budget_bytes === null ? '' : ` of ${formatSize(spent.speed_test_budget_bytes)}`;
  return [
    `${plural(serving, 'exit')} serving, from ${plural(upstreams, 'upstream')} (${runtime})`,
    ...warnings.map((warning) => `Warning: ${printable(warning)}`),
    '',
    formatTable(COLUMNS, nodes),
    '',
    ...bans.map(
      ({ name, upstream_id, until }) =>
        `${until ? `Set aside until ${new Date(until).toTimeString().slice(0, 5)}` : 'Banned'}: ${printable(name)} (${upstream_id})`,
    ),
    ...(saved > 0 ? [`Redials have saved ${plural(saved, 'connection')}.`] : []),
    `Today: ${plural(spent.probes, 'probe')} (about ${formatSize(spent.probe_bytes)}), speed tests ${formatSize(spent.speed_test_bytes)}${budget}`,
  ].join('\n');
}
