import type { VNode } from 'preact';
import type { SubscriptionView } from '../../api/responses/subscriptions.ts';
import type { Action } from '../state/actions.ts';
import { call } from '../state/api.ts';
import { figure, UNKNOWN } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Allowance, Badge, Name, When } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const COLUMNS: Column<SubscriptionView>[] = [
  { label: 'Name', kind: 'title', cell: ({ name, error }) => <Name name={name} error={error} /> },
  { label: 'Data', kind: 'wide', cell: (plan) => <Allowance used={plan.used_bytes} total={plan.total_bytes} /> },
  { label: 'Days left', cell: (plan) => <DaysLeft {...plan} /> },
  { label: 'Upstreams', kind: 'number', cell: ({ upstreams }) => figure(upstreams) },
  { label: 'Fetched', cell: ({ fetched_at }) => <When at={fetched_at} /> },
  { label: 'Next refresh', cell: ({ next_refresh_at }) => <When at={next_refresh_at} /> },
];

const refreshAll: Action = {
  label: 'Refresh now',
  subject: 'every subscription',
  async run() {
    const failed = (await call<SubscriptionView[]>('POST', '/api/subscriptions/refresh')).filter(({ error }) => error);
    if (failed.length > 0) throw new Error(failed.map(({ name, error }) => `${name}: ${error}`).join('; '));
    return { message: 'The subscriptions are up to date.' };
  },
};

export function Subscriptions(): VNode {
  const { data, error } = usePolled<SubscriptionView[]>('/api/subscriptions', 5000);
  const tools = <ActionButton action={refreshAll} />;
  return (
    <Card title="Plans" note="as their providers report them" tools={tools} error={error}>
      <Table columns={COLUMNS} rows={data} empty="The profile has no subscription." />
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
