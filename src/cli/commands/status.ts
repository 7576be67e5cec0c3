import type { NodeView } from '../../admin/api/responses/nodes.ts';
import type { StatusView } from '../../admin/api/responses/status.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { formatSize, SECOND } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import type { Common } from '../options.ts';
import { labelled, paint, screenTable, type Tone } from '../screen.ts';
import { showOrWatch } from '../watch.ts';

const LEVELS: Record<StatusView['verdict']['level'], [label: string, Tone]> = {
  ok: ['OK: ', 'good'],
  warn: ['Degraded: ', 'warn'],
  critical: ['Failing: ', 'bad'],
};

const STATUS_TONES: Partial<Record<NodeView['status'], Tone>> = { running: 'good', draining: 'warn', down: 'bad' };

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
    cell: (node) => node.status + (node.pinned ? ', pinned' : ''),
    paint: (text, node) => paint(STATUS_TONES[node.status], text),
  },
  { title: 'SCORE', cell: (node) => node.health_score?.toFixed(0), alignRight: true },
  { title: 'CONNS', cell: (node) => node.connections, alignRight: true, optional: true },
  { title: 'WEIGHT', cell: (node) => node.weight, alignRight: true, optional: true },
  {
    title: 'LATENCY',
    cell: (node) => (node.latency_ms === null ? null : `${Math.round(node.latency_ms)} ms`),
    alignRight: true,
  },
  { title: 'MBIT/S', cell: (node) => node.download_mbps, alignRight: true, optional: true },
];

export async function status(options: Common & { watch?: boolean }): Promise<void> {
  const ask = (): Promise<StatusView> => callAdmin(options.dir, 'GET', '/api/status', undefined, 10 * SECOND);
  await showOrWatch(ask, describe, options);
}

function describe({
  nodes,
  upstreams,
  runtime,
  verdict,
  alerts,
  bans,
  redials_saved: saved,
  spent_today: spent,
}: StatusView): string {
  const serving = nodes.filter((node) => node.status === 'running').length;
  const budget = spent.speed_test_budget_bytes === null ? '' : ` of ${formatSize(spent.speed_test_budget_bytes)}`;
  const [label, tone] = LEVELS[verdict.level];
  return [
    labelled(label, verdict.text, tone),
    // The verdict has told the first.
    ...alerts
      .slice(1)
      .map(({ severity, message }) =>
        severity === 'critical' ? labelled('Critical: ', message, 'bad') : labelled('Warning: ', message, 'warn'),
      ),
    '',
    ...(nodes.length > 0 ? [screenTable(COLUMNS, nodes), ''] : []),
    `${plural(serving, 'exit')} serving, from ${plural(upstreams, 'upstream')} (${runtime})`,
    ...bans.map(
      ({ name, upstream_id, until }) =>
        `${until ? `Set aside until ${new Date(until).toTimeString().slice(0, 5)}` : 'Banned'}: ${printable(name)} (${upstream_id})`,
    ),
    ...(saved > 0 ? [`Redials have saved ${plural(saved, 'connection')}.`] : []),
    `Today: ${plural(spent.probes, 'probe')} (about ${formatSize(spent.probe_bytes)}), speed tests ${formatSize(spent.speed_test_bytes)}${budget}`,
  ].join('\n');
}
