import type { VNode } from 'preact';
import type { ReplicaView } from '../../api/responses/replicas.ts';
import { figure, speed } from '../state/format.ts';
import { Card } from '../components/card.tsx';
import { Badge, Name, When } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const TONES = { up: 'ok', stopped: 'plain', gone: 'critical', unknown: 'warn' } as const;

const COLUMNS: Column<ReplicaView>[] = [
  {
    label: 'Name',
    kind: 'title',
    cell: ({ name, self, version }) => <Name name={name} details={[version, self && 'this one']} />,
  },
  { label: 'State', cell: ({ state }) => <Badge tone={TONES[state]}>{state}</Badge> },
  { label: 'Verdict', kind: 'wide', cell: (replica) => <Verdict {...replica} /> },
  { label: 'Exits', kind: 'number', cell: ({ exits }) => figure(exits) },
  { label: 'Connections', kind: 'number', cell: ({ connections }) => figure(connections) },
  { label: 'Down', kind: 'number', cell: ({ down_mbps }) => speed(down_mbps) },
  { label: 'Up', kind: 'number', cell: ({ up_mbps }) => speed(up_mbps) },
];

export function Replicas({ replicas }: { replicas: ReplicaView[] }): VNode {
  return (
    <Card
      title="Replicas"
      note={`the exits and the throughput below are those of ${replicas.find(({ self }) => self)?.name}`}
    >
      <Table columns={COLUMNS} rows={replicas} empty="" />
    </Card>
  );
}

function Verdict({ state, verdict, seen_at }: ReplicaView): VNode {
  if (state !== 'up')
    return (
      <>
        last seen <When at={seen_at} />
      </>
    );
  if (!verdict) return <>starting</>;
  return (
    <>
      <Badge tone={verdict.level}>{verdict.level}</Badge> <bdi>{verdict.text}</bdi>
    </>
  );
}
