/** Where the `users` commands take their business: the running cluster, or its files while none runs. */
import { userView, type UserView } from '../admin/api/responses/users.ts';
import type { AddedUser } from '../admin/api/routes/users.ts';
import { emptyIntent } from '../cluster/topology/intent.ts';
import { readCertificate } from '../config/certificate.ts';
import type { Config } from '../config/config.ts';
import { editUsers, withStoredUsers } from '../config/user-layer.ts';
import { loadProfile, parseProfile } from '../config/profile/load.ts';
import { ExitpoolError } from '../lib/errors.ts';
import { createLog } from '../lib/log.ts';
import { machineAddress } from '../lib/net/interfaces.ts';
import { SECOND } from '../lib/units.ts';
import { findUser, loginWarnings, passwordFor, type GivenFields, type UserEdit } from '../users/edits.ts';
import { linksOf, type Links } from '../users/links.ts';
import { loadStoredUsers, saveStoredUsers, settled } from '../users/stored-users.ts';
import { newLedger } from '../users/usage.ts';
import { callAdmin, NotRunning } from './admin-client.ts';
import { requestOf, type Common } from './options.ts';

export interface UsersClient {
  list(): Promise<UserView[]>;
  add(name: string, fields: GivenFields): Promise<AddedUser>;
  set(name: string, fields: GivenFields, resetUsage?: boolean): Promise<UserView>;
  remove(name: string): Promise<unknown>;
  link(name: string, host?: string, revoke?: boolean): Promise<Links>;
  unlock(): Promise<unknown>;
}

export async function usersClient(options: Common): Promise<UsersClient> {
  try {
    await callAdmin(options.dir, 'GET', '/api/load-balancer/strategies', undefined, 10 * SECOND);
    return running(options.dir);
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
    createLog().info('No supervisor is running, so usage is unknown, and a change applies when one starts');
    return stopped(options);
  }
}

function running(dir: string): UsersClient {
  const path = (name: string, rest = ''): string => `/api/users/${encodeURIComponent(name)}${rest}`;
  return {
    list: () => callAdmin(dir, 'GET', '/api/users'),
    add: (name, fields) => callAdmin(dir, 'POST', '/api/users', { name, ...fields }),
    set: (name, fields, reset) => callAdmin(dir, 'PATCH', path(name), { ...fields, reset_usage: reset }),
    remove: (name) => callAdmin(dir, 'DELETE', path(name)),
    link(name, host, revoke) {
      const query = host ? `?${new URLSearchParams({ host }).toString()}` : '';
      return callAdmin(dir, revoke ? 'POST' : 'GET', path(name, (revoke ? '/revoke' : '/link') + query));
    },
    unlock: () => callAdmin(dir, 'DELETE', '/api/login'),
  };
}

async function stopped(options: Common): Promise<UsersClient> {
  const { dir } = options;
  const log = createLog();
  // A cluster that is started with --from needs no profile.
  const { profile: path } = requestOf({ ...options, demo: true });
  const { profile: written } = path ? await loadProfile(path) : parseProfile('', 'profile');
  const storedUsers = settled(await loadStoredUsers(dir, log), written.users);
  const after = async (edit?: UserEdit): Promise<Config> => {
    const next = edit ? editUsers(storedUsers, written, edit) : storedUsers;
    await saveStoredUsers(dir, next);
    return withStoredUsers(written, next).config;
  };
  const unknown = { ledger: newLedger(), intent: emptyIntent() };
  const viewAfter = async (edit: UserEdit & { name: string }): Promise<UserView> =>
    userView(findUser((await after(edit)).users, edit.name), unknown);
  return {
    list: () =>
      Promise.resolve(withStoredUsers(written, storedUsers).config.users.map((user) => userView(user, unknown))),
    async add(name, given) {
      const password = passwordFor(given);
      const view = await viewAfter({ type: 'add', name, fields: { ...given, ...(password && { password }) } });
      return { ...view, password, warnings: loginWarnings(storedUsers.locked) };
    },
    set(name, fields, reset) {
      if (reset) throw new ExitpoolError('unavailable', 'Usage can be reset only while the cluster runs.');
      return viewAfter({ type: 'set', name, fields });
    },
    remove: (name) => after({ type: 'remove', name }),
    async link(name, asked, revoke) {
      const config = await after(revoke ? { type: 'revoke', name } : undefined);
      const certificate = await readCertificate(written, '');
      return linksOf({ ...config, certificate }, findUser(config.users, name), { asked, machine: machineAddress() });
    },
    unlock: () => after({ type: 'unlock' }),
  };
}
