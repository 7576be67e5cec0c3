import type { UserDetails } from '../../api/responses/users.ts';
import type { NewLinks, Outcome } from '../../user-commands.ts';
import type { Action } from '../state/actions.ts';
import { call, url } from '../state/api.ts';

const OLD_PASSWORD = "The profile's password works again, and so does any old link that holds it.";

export const unlock: Action = {
  label: 'Stop asking for a password',
  subject: 'SOCKS and HTTP',
  warning: 'Anybody who can reach the proxy ports may then use them.',
  run: () => call('DELETE', '/api/login'),
};

export function actionsOn(user: UserDetails, onRevoked: (links: NewLinks) => void): Action[] {
  const { name, enabled, source, links_hold_password: isPasswordLinked } = user;
  const path = url`/api/users/${name}`;
  const change = (body: object, outcome: string): Pick<Action, 'subject' | 'run'> => ({
    subject: name,
    run: () => call('PATCH', path, { body }).then(() => ({ message: `${name} ${outcome}` })),
  });
  const password = isPasswordLinked
    ? ' Their links hold their password, so that is replaced too.'
    : user.has_password
      ? ' The password stays.'
      : '';
  const ownPort = user.port ? ' Their own port asks for no password, and goes on working.' : '';
  const revoke: Action = {
    label: 'Revoke links',
    subject: name,
    warning: `Their links and subscription URL are replaced, and their open connections end.${password}${ownPort}`,
    async run() {
      const links = await call<NewLinks>('POST', `${path}/revoke`);
      onRevoked(links);
      return links;
    },
  };
  const remove: Action = {
    label: 'Remove',
    subject: name,
    warning: `Their open connections end, and their links stop working.${source === 'profile' ? ' The profile keeps them, so this can be undone.' : ''}`,
    run: () => call<Outcome>('DELETE', path).then(withWarnings),
  };
  return [
    enabled
      ? { label: 'Disable', warning: 'Their open connections end.', ...change({ enabled: false }, 'is disabled') }
      : { label: 'Enable', ...change({ enabled: true }, 'is enabled') },
    {
      label: 'Reset usage',
      warning: 'Their quota starts again from zero.',
      ...change({ reset_usage: true }, 'starts from zero'),
    },
    revoke,
    remove,
  ];
}

export function undo({ name }: UserDetails, { field, in_profile: written }: UserDetails['overrides'][number]): Action {
  const isPasswordBack = field === 'password' && written !== 'none';
  return {
    label: `Undo ${field}`,
    subject: name,
    warning: isPasswordBack ? OLD_PASSWORD : `It goes back to what the profile has: ${written}.`,
    run: () => call('DELETE', url`/api/users/${name}/overrides?field=${field}`),
  };
}

export function restore({ name, has_password: hasPassword }: UserDetails, isFirst: boolean): Action {
  const login = isFirst && 'From then on SOCKS and HTTP ask every app for a name and a password.';
  return {
    label: 'Restore',
    subject: name,
    warning: ['They come back as the profile has them.', hasPassword && OLD_PASSWORD, login].filter(Boolean).join(' '),
    run: () => call('DELETE', url`/api/users/${name}/overrides`),
  };
}

function withWarnings({ message, warnings }: Outcome): { message: string } {
  return { message: [message, ...warnings].join(' · ') };
}
