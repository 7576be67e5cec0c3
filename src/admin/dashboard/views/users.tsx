import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { OverviewView } from '../../api/responses/overview.ts';
import type { UserDetails } from '../../api/responses/users.ts';
import { describeOverride, spanOf } from '../../wording.ts';
import { inAddress } from '../state/address.ts';
import { size, UNKNOWN, words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Search } from '../components/inputs.tsx';
import { Allowance, Badge, Name, When } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { sortingOf } from '../components/sorting.tsx';
import { Table, type Column } from '../components/table.tsx';
import { actionsOn, restore, undo, unlock } from './user-actions.ts';
import { UserForm } from './user-form.tsx';
import { UserHours } from './user-hours.tsx';
import { UserLinks } from './user-links.tsx';

type Sort = keyof typeof SORTS;

const SORTS = { name: 'Name', used: 'Used', status: 'Status', traffic: 'Traffic', expires: 'Expires' };
const collator = new Intl.Collator('en', { numeric: true });
const endOf = ({ expires_at: at }: UserDetails): number => (at ? Date.parse(at) : Number.MAX_SAFE_INTEGER);
const ORDERS: Record<Sort, (a: UserDetails, b: UserDetails) => number> = {
  name: (a, b) => collator.compare(a.name, b.name),
  used: (a, b) => (a.used_bytes ?? 0) - (b.used_bytes ?? 0),
  status: (a, b) => collator.compare(a.status, b.status),
  traffic: (a, b) => (a.down_bytes ?? 0) - (b.down_bytes ?? 0),
  expires: (a, b) => endOf(a) - endOf(b),
};

const COLUMNS: Column<UserDetails>[] = [
  {
    label: 'Name',
    kind: 'title',
    cell: ({ name, pool, port, source }) => (
      <Name name={name} details={[source === 'profile' && 'from the profile', pool && `pool ${pool}`, port]} />
    ),
  },
  {
    label: 'Used',
    kind: 'wide',
    cell: ({ used_bytes, quota_bytes, quota_period, quota_resets_at: renewal }) => (
      <>
        <Allowance used={used_bytes} total={quota_bytes} per={renewal ? ` a ${spanOf(quota_period)}` : ''} />
        {renewal && (
          <small>
            starts again <When at={renewal} />
          </small>
        )}
      </>
    ),
  },
  {
    label: 'Status',
    cell: ({ status }) => (
      <Badge tone={status === 'active' ? 'ok' : status === 'disabled' ? 'plain' : 'critical'}>{words(status)}</Badge>
    ),
  },
  {
    label: 'Traffic',
    cell: (user) => (
      <>
        ↓ {size(user.down_bytes)}
        <small>↑ {size(user.up_bytes)}</small>
      </>
    ),
  },
  { label: 'Expires', cell: ({ expires_at }) => (expires_at ? <When at={expires_at} /> : 'never') },
];

const LIMITS: Column<UserDetails> = {
  label: 'Limits',
  cell: ({ rate, connections, open_connections: open }) => (
    <>
      {rate ?? (connections === null && UNKNOWN)}
      {connections !== null && <small>{`${open} of ${connections} connections`}</small>}
    </>
  ),
};

const OVERRIDES: Column<UserDetails> = {
  label: 'Overrides',
  kind: 'wide',
  cell: ({ overrides }) =>
    overrides.length === 0
      ? UNKNOWN
      : overrides.map((each) => <small key={each.field}>{describeOverride(each)}</small>),
};

export function Users({ overview }: { overview: OverviewView }): VNode {
  const { data: all, error } = usePolled<UserDetails[]>('/api/users?removed=true', 3000);
  const [form, setForm] = useState<{ user?: UserDetails } | undefined>(undefined);
  const [links, setLinks] = useState<{ name: string; password?: string }[]>([]);
  const [hoursOf, showHours] = useState<string | undefined>(undefined);
  const search = inAddress('search');
  const { sort, isDescending, columns, chooser } = sortingOf(COLUMNS, SORTS, ['used', 'traffic']);
  const isFirst = !overview.needs_login;
  // A made-up password is shown only once, so it waits its turn behind a dialog that is open.
  const showLinks = (name: string, password?: string): void => setLinks((waiting) => [...waiting, { name, password }]);

  const users = all?.filter(({ status }) => status !== 'removed');
  const removed = matching(all?.filter(({ status }) => status === 'removed') ?? [], search);
  const rows =
    users && matching(users, search).sort((a, b) => (isDescending ? -1 : 1) * ORDERS[sort](a, b) || ORDERS.name(a, b));
  if (users?.some(({ rate, connections }) => rate ?? connections)) columns.push(LIMITS);
  if (users?.some(({ overrides }) => overrides.length > 0)) columns.push(OVERRIDES);
  const actions = (user: UserDetails): VNode => {
    const items = [
      { label: 'Edit', open: (): void => setForm({ user }) },
      ...user.overrides.map((each) => undo(user, each)),
      ...actionsOn(user, ({ password }) => password && showLinks(user.name, password)),
    ];
    return (
      <div class="tools">
        <button onClick={() => showHours(user.name)}>Hours</button>
        <button onClick={() => showLinks(user.name)}>QR code</button>
        <Menu subject={user.name} items={items} />
      </div>
    );
  };
  const note = `The proxy asks for ${isFirst ? 'no' : 'a'} password`;
  const tools = (
    <>
      {users?.length === 0 && !isFirst && <ActionButton action={unlock} />}
      <button class="primary" onClick={() => setForm({})}>
        Add a user
      </button>
    </>
  );
  const [shown] = links;
  const closeForm = (): void => setForm((open) => (open === form ? undefined : open));
  return (
    <>
      <Card title="Who may connect" note={note} tools={tools} error={error}>
        <div class="tools">
          <Search />
          {chooser}
        </div>
        <Table
          columns={columns}
          actions={actions}
          rows={rows}
          empty={users?.length ? 'No user matches.' : 'There are no users.'}
        />
        {form && (
          <UserForm
            user={form.user}
            isFirst={isFirst}
            onAdded={({ name, password }) => {
              closeForm();
              showLinks(name, password);
            }}
            onClose={closeForm}
          />
        )}
        {hoursOf && <UserHours name={hoursOf} onClose={() => showHours(undefined)} />}
        {!form && !hoursOf && shown && (
          <UserLinks
            key={shown}
            {...shown}
            status={users?.find(({ name }) => name === shown.name)?.status}
            onClose={() => setLinks((waiting) => waiting.slice(1))}
          />
        )}
      </Card>
      {removed.length > 0 && (
        <Card title="Removed here" note="the profile still has them">
          <Table
            columns={COLUMNS.slice(0, 1)}
            actions={(user) => <ActionButton action={restore(user, isFirst)} />}
            rows={removed}
            empty=""
          />
        </Card>
      )}
    </>
  );
}

/** Those who have every word in their name, status, pool, level, port or addresses. */
function matching(users: UserDetails[], search: string): UserDetails[] {
  const wanted = search.toLowerCase().split(/\s+/);
  return users.filter(({ name, status, pool, level, port, allow, overrides }) => {
    const text = [name, words(status), pool, level, port, allow, overrides.length > 0 ? 'overridden' : ''].join(' ');
    return wanted.every((word) => text.toLowerCase().includes(word));
  });
}
