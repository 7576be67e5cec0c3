import type { VNode } from 'preact';
import type { PoolView } from '../../api/responses/overview.ts';
import { percent } from '../../wording.ts';
import { figure, latency, speed, UNKNOWN } from '../state/format.ts';
import { Badge, Country, Name, type Tone } from '../components/marks.tsx';
import { Sparkline } from '../components/sparkline.tsx';
import type { Column } from '../components/table.tsx';

type Exit = PoolView['nodes'][number];

const STATUS_TONES: Record<Exit['status'], Tone> = {
  running: 'ok',
  starting: 'info',
  standby: 'plain',
  draining: 'warn',
  down: 'critical',
};
const BAND_TONES: Record<NonNullable<Exit['band']>, Tone> = {
  excellent: 'ok',
  good: 'ok',
  fair: 'warn',
  poor: 'warn',
  critical: 'critical',
};
export const POOR_SUCCESS = 0.95;
const PART_LABELS = { latency: 'lat', connections: 'conn', cpu: 'cpu', memory: 'mem' };

export const EXIT_COLUMNS: Column<Exit>[] = [
  {
    label: 'Exit',
    kind: 'title',
    cell: (exit) => (
      <Name
        name={exit.name}
        details={[exit.id, exit.slot, exit.protocol, exit.egress_address]}
        error={exit.trouble ?? exit.error}
      />
    ),
  },
  {
    label: 'Country',
    cell: (exit) => (
      <>
        <Country code={exit.country} />
        {exit.country_mismatch && <small class="warn">really {exit.egress_country?.toUpperCase()}</small>}
      </>
    ),
  },
  {
    label: 'Status',
    cell: ({ status, trouble, pinned, selected, hold }) => (
      <>
        <Badge tone={toneOf(status, trouble)}>{status}</Badge> {pinned && <Badge tone="info">pinned</Badge>}{' '}
        {selected && <Badge tone="info">selected</Badge>}
        {hold && <small>held in HAProxy: {hold}</small>}
      </>
    ),
  },
  { label: 'Success', cell: (exit) => <Success {...exit} /> },
  {
    label: 'Latency',
    cell: (exit) => (
      <div class="trace">
        <span>{latency(exit.latency_ms)}</span>
        <Sparkline values={exit.latency_history} label="Recent checks" />
      </div>
    ),
  },
  { label: 'Score', kind: 'wide', cell: (exit) => <Score {...exit} /> },
  { label: 'Speed', kind: 'number', cell: (exit) => speed(exit.download_mbps) },
  { label: 'Weight', kind: 'number', cell: (exit) => figure(exit.weight) },
  { label: 'Connections', kind: 'number', cell: (exit) => figure(exit.connections) },
];

export function toneOf(status: Exit['status'], trouble: string | null): Tone {
  return trouble && status !== 'down' ? 'warn' : STATUS_TONES[status];
}

function Success({ success_rate: rate, answer_ms, outcomes }: Exit): VNode {
  if (rate === null) return <>{UNKNOWN}</>;
  const counts = Object.entries(outcomes).map(([outcome, count]) => `${figure(count)} ${outcome}`);
  return (
    <div class="success" title={`Real connections in the last 5 minutes: ${counts.join(', ')}`}>
      <span class={rate < POOR_SUCCESS ? 'warn' : undefined}>{percent(rate)}</span>
      {answer_ms !== null && <small>in {latency(answer_ms)}</small>}
    </div>
  );
}

function Score({ status, health_score, band, score_parts, fail_rate }: Exit): VNode {
  if (!band || !score_parts) return <>{UNKNOWN}</>;
  return (
    <>
      <div class="score">
        <strong class={status === 'down' ? 'critical' : BAND_TONES[band]} title={band}>
          {Math.round(health_score ?? 0)}
        </strong>
        {Object.entries(score_parts).map(([part, value]) => (
          <div key={part} title={`${part}: ${value} of 100`}>
            {PART_LABELS[part as keyof typeof PART_LABELS]} {value}
            <div class={`bar ${value < 50 ? 'warn' : 'info'}`}>
              <div style={{ width: `${value}%` }} />
            </div>
          </div>
        ))}
      </div>
      {fail_rate > 0 && <small class="warn">{Math.round(fail_rate * 100)}% of checks fail</small>}
    </>
  );
}
