import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AddedUser } from '../../user-commands.ts';
import type { UserDetails } from '../../api/responses/users.ts';
import { quotaOf } from '../../wording.ts';
import { call, url } from '../state/api.ts';
import { refresh } from '../state/polling.ts';
import { fieldsOf, useRequest } from '../state/request.ts';
import { Dialog } from '../components/dialog.tsx';
import { Field } from '../components/inputs.tsx';
import { Problem } from '../components/marks.tsx';

type Limit = UserDetails['from_level'][number];

interface Props {
  /** Without one, a user is added. */
  user?: UserDetails;
  isFirst: boolean;
  onAdded: (user: AddedUser) => void;
  onClose: () => void;
}

export function UserForm({ user, isFirst, onAdded, onClose }: Props): VNode {
  const [{ isBusy, error }, start] = useRequest<void>();
  const [before] = useState<Record<string, string | undefined>>(() => (user ? written(user) : { protocol: 'http' }));

  async function save(form: HTMLFormElement): Promise<void> {
    const body = changesIn(fieldsOf(form), before);
    if (user) await call('PATCH', url`/api/users/${user.name}`, { body }).then(onClose);
    else onAdded(await call<AddedUser>('POST', '/api/users', { body }));
    refresh();
  }

  function onSubmit(event: SubmitEvent): void {
    event.preventDefault();
    if (!isBusy) start(() => save(event.target as HTMLFormElement));
  }

  const field = (name: string, label: string, placeholder: string): VNode => (
    <Field label={label} name={name} defaultValue={before[name]} placeholder={placeholder} required={name === 'name'} />
  );
  const ofLevel = (name: Limit): string | undefined =>
    user?.from_level.includes(name) ? `${user[name]}, from their level` : undefined;
  return (
    <Dialog title={user ? `Edit ${user.name}` : 'Add a user'} isBusy={isBusy} onClose={onClose}>
      <form onSubmit={onSubmit} autocomplete="off" autocapitalize="none" spellcheck={false}>
        {isFirst && (
          <p class="banner warn">
            This is the first user. From then on SOCKS and HTTP ask every app for a name and a password.
          </p>
        )}
        <div class="fields">
          {!user && field('name', 'Name', 'ann')}
          {field('password', 'Password', user ? 'unchanged' : 'made up if empty')}
          {field('quota', 'Quota', '2GB/day, /week, /month or in all')}
          {field('rate', 'Speed limit', ofLevel('rate') ?? '8Mbit or 1MB/s')}
          {field('connections', 'Connections at once', ofLevel('connections') ?? 'any number')}
          <Field label="Last day (UTC)" name="expires" type="date" defaultValue={before.expires} />
        </div>
        <details>
          <summary>Pool, addresses and a port of their own</summary>
          <div class="fields">
            {field('pool', 'Pool', 'the default')}
            <label>
              Their login may choose
              <select name="choose">
                <option value="">only that pool</option>
                <option value="any" selected={before.choose === 'any'}>
                  any pool
                </option>
              </select>
            </label>
            {field('level', 'Level', 'none')}
            {field('allow', 'Allowed addresses', '192.168.1.0/24, 10.0.0.5')}
            {field('port', 'Own port, without a password', '8119')}
            <label>
              That port speaks
              <select name="protocol">
                <option>http</option>
                <option selected={before.protocol === 'socks'}>socks</option>
              </select>
            </label>
          </div>
        </details>
        <Problem text={error} />
        <footer>
          <button type="button" disabled={isBusy} onClick={onClose}>
            Cancel
          </button>
          <button class="primary" aria-disabled={isBusy}>
            {isBusy ? 'Saving…' : user ? 'Save' : 'Add'}
          </button>
        </footer>
      </form>
    </Dialog>
  );
}

function written(user: UserDetails): Record<string, string | undefined> {
  const own = (name: Limit): string => (user.from_level.includes(name) ? '' : String(user[name] ?? ''));
  return {
    quota: quotaOf(user),
    rate: own('rate'),
    connections: own('connections'),
    // They are expired from that moment on, so the last day is that of the moment before.
    expires: user.expires_at ? new Date(Date.parse(user.expires_at) - 1).toISOString().slice(0, 10) : '',
    pool: user.pool ?? '',
    choose: user.choose ? 'any' : '',
    level: user.level ?? '',
    allow: user.allow?.join(', '),
    port: user.port ?? '',
    protocol: user.protocol ?? 'http',
  };
}

/** Only what was touched is sent, since the form shows a quota and an expiry rounded. Null clears a field. */
function changesIn(fields: Record<string, string>, before: Record<string, string | undefined>): object {
  const changed = Object.entries(fields).filter(([name, text]) => text !== (before[name] ?? ''));
  return Object.fromEntries(changed.map(([name, text]) => [name, valueOf(name, text)]));
}

function valueOf(name: string, text: string): string | string[] | boolean | null {
  if (name === 'choose') return text === 'any';
  if (name === 'password') return text;
  if (name !== 'name' && text.trim() === 'none') return null;
  return (name === 'allow' ? text.match(/[^\s,]+/g) : text.trim()) || null;
}
