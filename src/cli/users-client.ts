/** Where the `users` commands take their business: the running cluster, or its files while none runs. */
import type { UserDetails } from '../admin/api/responses/users.ts';
import { UserCommands } from '../admin/user-commands.ts';
import { emptyIntent } from '../cluster/topology/intent.ts';
import { readCertificate } from '../config/certificate.ts';
import { loadLayers } from '../config/layers.ts';
import type { Profile } from '../config/profile/profile.ts';
import { editUsers, withStoredUsers } from '../config/user-layer.ts';
import { withStoredRules } from '../config/added-rules.ts';
import { ExitpoolError } from '../lib/errors.ts';
import { createLog } from '../lib/log.ts';
import { machineAddress } from '../lib/net/interfaces.ts';
import { SECOND } from '../lib/units.ts';
import { leaveReplicas } from '../supervisor/replicas/open.ts';
import type { GivenFields } from '../users/edits.ts';
import { saveStoredUsers } from '../users/stored-users.ts';
import { newLedger } from '../users/usage.ts';
import { callAdmin, NotRunning } from './admin-client.ts';
import type { Common } from './options.ts';
import { writtenProfile } from './written-profile.ts';

export interface UsersClient extends Pick<UserCommands, 'add' | 'remove' | 'restore' | 'links' | 'revoke' | 'unlock'> {
  /** With the profile's users who were removed. */
  list(): Promise<UserDetails[]>;
  set(name: string, fields: GivenFields, resetUsage?: boolean): Promise<UserDetails>;
}

export async function usersClient(options: Common): Promise<UsersClient> {
  try {
    await callAdmin(options.dir, 'GET', '/api/load-balancer/strategies', undefined, 10 * SECOND);
    return running(options.dir);
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
    const profile = await writtenProfile(options);
    // Its files may be behind the others, who would never see a change to them.
    if (profile.store.shared)
      throw new ExitpoolError(
        'unavailable',
        'This replica is not running, and replicas keep their users together. Start it, or run the command on one that runs.',
      );
    await leaveReplicas(options.dir, createLog());
    createLog().info('No supervisor is running, so usage is unknown, and a change applies when one starts');
    if (error.isPortHeld)
      createLog().warn('Until then the proxy ports serve on with the old users, passwords and links');
    return stopped(options, profile);
  }
}

function running(dir: string): UsersClient {
  const path = (name: string, rest = ''): string => `/api/users/${encodeURIComponent(name)}${rest}`;
  const query = (key: string, value?: string): string => (value ? `?${key}=${encodeURIComponent(value)}` : '');
  return {
    list: () => callAdmin(dir, 'GET', '/api/users?removed=true'),
    add: (name, fields) => callAdmin(dir, 'POST', '/api/users', { name, ...fields }),
    set: (name, fields, reset) => callAdmin(dir, 'PATCH', path(name), { ...fields, reset_usage: reset }),
    remove: (name) => callAdmin(dir, 'DELETE', path(name)),
    restore: (name, field) => callAdmin(dir, 'DELETE', path(name, `/overrides${query('field', field)}`)),
    links: (name, host) => callAdmin(dir, 'GET', path(name, `/link${query('host', host)}`)),
    revoke: (name, host) => callAdmin(dir, 'POST', path(name, `/revoke${query('host', host)}`)),
    unlock: () => callAdmin(dir, 'DELETE', '/api/login'),
  };
}

async function stopped({ dir }: Common, profile: Profile): Promise<UsersClient> {
  const layers = await loadLayers(profile, dir, createLog());
  const usage = { ledger: newLedger(profile.routing.timezone), intent: emptyIntent() };
  const users = new UserCommands({
    read() {
      const { config } = withStoredRules(withStoredUsers(profile, layers.storedUsers).config, layers.addedRules);
      return { profile, config, usage };
    },
    async change(edit) {
      layers.storedUsers = editUsers(layers.storedUsers, profile, edit);
      await saveStoredUsers(dir, layers.storedUsers);
    },
    machine: machineAddress(),
  });
  /** Links are made from the certificate, and from keys that must be the same at the start. */
  const forLinks = async (): Promise<UserCommands> => {
    profile = { ...profile, certificate: await readCertificate(profile, '') };
    await saveStoredUsers(dir, layers.storedUsers);
    return users;
  };
  return {
    list: () => Promise.resolve(users.list(true)),
    add: (name, fields) => users.add(name, fields),
    set(name, fields, reset) {
      if (reset) throw new ExitpoolError('unavailable', 'Usage can be reset only while the cluster runs.');
      return users.set(name, fields);
    },
    remove: (name) => users.remove(name),
    restore: (name, field) => users.restore(name, field),
    links: async (name, host) => (await forLinks()).links(name, host),
    revoke: async (name, host) => (await forLinks()).revoke(name, host),
    unlock: () => users.unlock(),
  };
}
