import { existsSync } from 'node:fs';
import type { Log } from '../lib/log.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { storedUsersSchema, type StoredUsers } from './stored-users.ts';

/** A file and not the store, since the gateway's plan is made from it while nothing runs. */
function usersFile(dir: string): VersionedFile<StoredUsers> {
  return { ...storedFile(dir, 'users.json', storedUsersSchema), spare: true, whenLost: { locked: true, users: [] } };
}

export async function loadStoredUsers(dir: string, log: Log): Promise<StoredUsers> {
  return (await readVersioned(usersFile(dir), log)) ?? { locked: false, users: [] };
}

/** A cluster that never had a user has no file. */
export async function saveStoredUsers(dir: string, storedUsers: StoredUsers): Promise<void> {
  const file = usersFile(dir);
  if (storedUsers.locked || existsSync(file.path)) await writeVersioned(file, storedUsers);
}
