import type { ReportRow, ReportView } from '../../admin/api/responses/report.ts';
import { poolTitle } from '../../config/pool-title.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { formatDuration, formatSize, HOUR } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { labelled, latencyColumn, paint, screenTable } from '../screen.ts';

const FIGURES: Column<ReportRow>[] = [
  { title: 'UPTIME', cell: (row) => `${row.uptime_percent}%`, alignRight: true },
  latencyColumn((row) => row.latency_ms),
  { title: 'TREND', cell: (row) => row.latency_trend },
  { title: 'MBIT/S', cell: (row) => row.download_mbps, alignRight: true },
  { title: 'TREND', cell: (row) => row.speed_trend },
  { title: 'FAILOVERS', cell: (row) => row.failovers, alignRight: true },
  { title: 'DOWN', cell: (row) => formatSize(row.down_bytes), alignRight: true, optional: true },
  { title: 'UP', cell: (row) => formatSize(row.up_bytes), alignRight: true, optional: true },
];

export async function report(options: Common & { hours?: string }): Promise<void> {
  const query = new URLSearchParams(options.hours === undefined ? {} : { hours: options.hours });
  const view = await callAdmin<ReportView>(options.dir, 'GET', `/api/report?${query.toString()}`);
  print(options, view, () => describe(view));
}

function describe({ hours, covered_hours: covered, pools, providers, recommendations }: ReportView): string {
  const watched = covered > 0 ? formatDuration(covered * HOUR) : 'under a minute';
  const table = (title: string, rows: ReportRow[]): string[] =>
    rows.length > 0
      ? [screenTable([{ title, cell: (row) => poolTitle(row.name, row.label), shrinks: true }, ...FIGURES], rows)]
      : [];
  const section = (title: string, lines: string[]): string[] =>
    lines.length > 0 ? [[paint('bold', title), ...lines].join('\n')] : [];
  const loads = pools.map(({ name, prediction }) => labelled(`  ${printable(name)}: `, prediction));
  const advice = recommendations.map((line) => labelled('  - ', line));
  return [
    `The last ${plural(hours, 'hour')}${covered < hours ? `, with ${watched} on record` : ''}.`,
    ...table('POOL', pools),
    ...table('PROVIDER', providers),
    ...section('Expected load', loads),
    ...section('Recommendations', advice.length > 0 ? advice : ['  None.']),
  ].join('\n\n');
}
