import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ReportRow, ReportView } from '../../api/responses/report.ts';
import { formatDuration, HOUR, MINUTE } from '../../../lib/units.ts';
import { url } from '../state/api.ts';
import { figure, latency, speed, UNKNOWN, words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { Card } from '../components/card.tsx';
import { Choice } from '../components/inputs.tsx';
import { Name } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const SPANS = { '1': 'Last hour', '6': 'Last 6 hours', '24': 'Last 24 hours', '168': 'Last 7 days' };

const trend = (name: string | null): string => (name && name !== 'unknown' ? words(name) : UNKNOWN);

const COLUMNS: Column<ReportRow>[] = [
  { label: 'Name', kind: 'title', cell: ({ name, label }) => <Name name={name} details={[label ?? null]} /> },
  { label: 'Uptime', kind: 'number', cell: ({ uptime_percent: up }) => (up === null ? UNKNOWN : `${up}%`) },
  { label: 'Latency', kind: 'number', cell: (row) => latency(row.latency_ms) },
  { label: 'Speed', kind: 'number', cell: (row) => speed(row.download_mbps) },
  { label: 'Failovers', kind: 'number', cell: (row) => figure(row.failovers) },
  { label: 'Latency trend', kind: 'number', cell: (row) => trend(row.latency_trend) },
  { label: 'Speed trend', kind: 'number', cell: (row) => trend(row.speed_trend) },
];

export function Report(): VNode {
  const [hours, setHours] = useState<keyof typeof SPANS>('24');
  const { data, error } = usePolled<ReportView>(url`/api/report?hours=${hours}`, MINUTE);
  const table = (rows?: ReportRow[]): VNode => <Table columns={COLUMNS} rows={rows} empty="Nothing is measured yet." />;
  return (
    <>
      <Card
        title="Recommendations"
        note={data && `from ${formatDuration(data.covered_hours * HOUR)} of watching`}
        tools={<Choice label="Period" value={hours} options={SPANS} onChange={setHours} />}
        error={error}
      >
        {data?.recommendations.length === 0 && <p class="empty">Nothing to recommend for this period.</p>}
        {data?.recommendations.map((text) => (
          <p key={text} class="banner info">
            {text}
          </p>
        ))}
      </Card>
      <Card title="Pools">
        {table(data?.pools)}
        {data?.pools.map(({ name, prediction }) => (
          <small key={name}>
            Forecast for {name}: {prediction}
          </small>
        ))}
      </Card>
      <Card title="Providers">{table(data?.providers)}</Card>
    </>
  );
}
