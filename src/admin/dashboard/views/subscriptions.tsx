import type { VNode } from 'preact';
import type { SubscriptionView, UnreadView } from '../../api/responses/subscriptions.ts';
import type { Action } from '../state/actions.ts';
import { call } from '../state/api.ts';
import { figure, UNKNOWN } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Allowance, Badge, Name, When } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const COLUMNS: Column<SubscriptionView>[] = [
  { label: 'Name', kind: 'title', cell: (plan) => <Name name={plan.name} error={failureOf(plan)} /> },
  { label: 'Data', kind: 'wide', cell: (plan) => <Allowance used={plan.used_bytes} total={plan.total_bytes} /> },
  { label: 'Days left', cell: (plan) => <DaysLeft {...plan} /> },
  { label: 'Upstreams', kind: 'number', cell: ({ upstreams }) => figure(upstreams) },
  { label: 'Fetched', cell: ({ fetched_at }) => <When at={fetched_at} /> },
  { label: 'Next refresh', cell: ({ next_refresh_at }) => <When at={next_refresh_at} /> },
];

const UNREAD_COLUMNS: Column<UnreadView & { id: string }>[] = [
  { label: 'Where', kind: 'title', cell: ({ place }) => <Name name={place} /> },
  { label: 'Why', kind: 'wide', cell: ({ message }) => <bdi>{message}</bdi> },
];

function failureOf({ error, upstreams }: SubscriptionView): string | null {
  return error && `${error}. ${upstreams > 0 ? 'The old list is kept.' : 'There is no earlier list to use.'}`;
}

const refreshAll: Action = {
  label: 'Refresh now',
  subject: 'every subscription',
  async run() {
    const failed = (await call<SubscriptionView[]>('POST', '/api/subscriptions/refresh')).filter(({ error }) => error);
    if (failed.length > 0) throw new Error(failed.map((plan) => `${plan.name}: ${failureOf(plan)}`).join(' '));
    return { message: 'The subscriptions are up to date.' };
  },
};

export function Subscriptions(): VNode {
  const { data, error } = usePolled<SubscriptionView[]>('/api/subscriptions', 5000);
  const tools = <ActionButton action={refreshAll} />;
  return (
    <>
      <Card title="Plans" note="as their providers report them" tools={tools} error={error}>
        <Table columns={COLUMNS} rows={data} empty="The profile has no subscription." />
      </Card>
      <Unread />
    </>
  );
}

function Unread(): VNode | null {
  const { data } = usePolled<{ total: number; items: UnreadView[] }>('/api/subscriptions/unread', 5000);
  if (!data?.total) return null;
  const rows = data.items.map((item, index) => ({ ...item, id: String(index) }));
  return (
    <Card title="Lines that could not be read" note={`${figure(data.total)} left out; the rest are used`}>
      <Table columns={UNREAD_COLUMNS} rows={rows} empty="" />
    </Card>
  );
}

function DaysLeft({ expires_at, days_left }: SubscriptionView): VNode {
  if (!expires_at) return <>{UNKNOWN}</>;
  return (
    <>
      {Date.parse(expires_at) <= Date.now() ? <Badge tone="critical">expired</Badge> : figure(days_left)}
      <small>{new Date(expires_at).toLocaleDateString(undefined, { dateStyle: 'medium' })}</small>
    </>
  );
}
