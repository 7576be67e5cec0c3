import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { OverviewView } from '../../api/responses/overview.ts';
import type { TimelineView } from '../../api/responses/timeline.ts';
import { clock, figure } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { Card } from '../components/card.tsx';
import { Choice } from '../components/inputs.tsx';
import { Badge, When } from '../components/marks.tsx';

const KINDS = { all: 'Everything', decision: 'Decisions', alert: 'Alerts', redial: 'Redials' };

export function Timeline({ overview }: { overview: OverviewView }): VNode {
  const { data, error } = usePolled<TimelineView>('/api/timeline?limit=200', 2000);
  const [wanted, setWanted] = useState<keyof typeof KINDS>('all');
  const events = data?.events.filter(({ kind }) => wanted === 'all' || kind === wanted);
  return (
    <Card
      title="Events"
      note={`Connections saved by a redial: ${figure(overview.redials_saved)}`}
      tools={<Choice label="Show" value={wanted} options={KINDS} onChange={setWanted} />}
      error={error}
    >
      {events?.length === 0 && <p class="empty">Nothing yet.</p>}
      <ol class="timeline">
        {events?.map(({ at, kind, level, pool, message }) => (
          <li key={at + message}>
            <span class="muted">{clock(at)}</span>
            <Badge tone={level === 'warn' ? 'warn' : kind === 'redial' ? 'ok' : 'plain'}>{kind}</Badge>
            <p>{message}</p>
            <small>
              {pool && `${poolTitle(pool)} · `}
              <When at={at} />
            </small>
          </li>
        ))}
      </ol>
    </Card>
  );
}
