import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { OverviewView } from '../../api/views/overview.ts';
import type { TimelineView } from '../../api/views/timeline.ts';
import { clock, figure } from '../core/format.ts';
import { usePolled } from '../core/polling.ts';
import { Card } from '../parts/card.tsx';
import { Choice } from '../parts/choice.tsx';
import { Badge, Problem, When } from '../parts/marks.tsx';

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
    >
      <Problem text={error} />
      {events?.length === 0 && <p class="empty">Nothing yet.</p>}
      <ol class="timeline">
        {events?.map(({ at, kind, level, pool, message }) => (
          <li key={at + message}>
            <span class="muted">{clock(at)}</span>
            <Badge tone={level === 'warn' ? 'warn' : kind === 'redial' ? 'ok' : 'plain'}>{kind}</Badge>
            <p>{message}</p>
            <small>
              {pool && `${pool} · `}
              <When at={at} />
            </small>
          </li>
        ))}
      </ol>
    </Card>
  );
}
