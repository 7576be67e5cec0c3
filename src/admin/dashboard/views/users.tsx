import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { OverviewView } from '../../api/responses/overview.ts';
import type { UserView } from '../../api/responses/users.ts';
import type { Action } from '../state/actions.ts';
import { call, url } from '../state/api.ts';
import { size, words } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Allowance, Badge, Name, When } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { Table, type Column } from '../components/table.tsx';
import { UserForm } from './user-form.tsx';
import { UserLinks } from './user-links.tsx';

type Open = { dialog: 'form'; user?: UserView } | { dialog: 'links'; name: string; password?: string };

const COLUMNS: Column<UserView>[] = [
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
    cell: ({ used_bytes, quota_bytes, quota_period }) => (
      <Allowance used={used_bytes} total={quota_bytes} per={quota_period === 'monthly' ? ' a month' : ''} />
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

const WORDINGS = {
  Enable: ['is enabled'],
  Disable: ['is disabled', 'Their open connections end.'],
  'Reset usage': ['starts from zero', 'Their quota starts again from zero.'],
  'Revoke links': [
    'has new links',
    'Their share link and subscription URL stop working, and they get new ones. The password stays.',
  ],
  Remove: ['is removed', 'Their open connections end, and their links stop working.'],
} satisfies Record<string, [outcome: string, warning?: string]>;

const unlock: Action = {
  label: 'Stop asking for a password',
  subject: 'SOCKS and HTTP',
  warning: 'Anybody who can reach the proxy ports may then use them.',
  run: () => call('DELETE', '/api/login'),
};

export function Users({ overview }: { overview: OverviewView }): VNode {
  const { data: users, error } = usePolled<UserView[]>('/api/users', 3000);
  const [open, setOpen] = useState<Open | undefined>(undefined);
  const close = (): void => setOpen(undefined);
  const actions = (user: UserView): VNode => {
    const edit = { label: 'Edit', open: (): void => setOpen({ dialog: 'form', user }) };
    return (
      <div class="tools">
        <button onClick={() => setOpen({ dialog: 'links', name: user.name })}>QR code</button>
        <Menu subject={user.name} items={[edit, ...actionsOn(user)]} />
      </div>
    );
  };
  const note = `The proxy asks for ${overview.needs_login ? 'a' : 'no'} password`;
  const tools = (
    <>
      {users?.length === 0 && overview.needs_login && <ActionButton action={unlock} />}
      <button class="primary" onClick={() => setOpen({ dialog: 'form' })}>
        Add a user
      </button>
    </>
  );
  return (
    <Card title="Who may connect" note={note} tools={tools} error={error}>
      <Table columns={COLUMNS} actions={actions} rows={users} empty="There are no users." />
      {open?.dialog === 'form' && (
        <UserForm
          user={open.user}
          isFirst={!overview.needs_login}
          onAdded={({ name, password }) => setOpen({ dialog: 'links', name, password })}
          onClose={close}
        />
      )}
      {open?.dialog === 'links' && <UserLinks name={open.name} password={open.password} onClose={close} />}
    </Card>
  );
}

function actionsOn({ name, enabled }: UserView): Action[] {
  const path = url`/api/users/${name}`;
  const action = (label: keyof typeof WORDINGS, ...request: Parameters<typeof call>): Action => {
    const [outcome, warning] = WORDINGS[label];
    return {
      label,
      subject: name,
      warning,
      run: () => call(...request).then(() => ({ message: `${name} ${outcome}` })),
    };
  };
  return [
    action(enabled ? 'Disable' : 'Enable', 'PATCH', path, { body: { enabled: !enabled } }),
    action('Reset usage', 'PATCH', path, { body: { reset_usage: true } }),
    action('Revoke links', 'POST', `${path}/revoke`),
    action('Remove', 'DELETE', path),
  ];
}
