/** Lays what commands and the API have added over the profile. */
import type { Log } from '../lib/log.ts';
import { loadStoredUsers, settled, type StoredUsers } from '../users/stored-users.ts';
import { loadAddedRules, withStoredRules, type AddedRule } from './added-rules.ts';
import type { Config } from './config.ts';
import type { Profile } from './profile/profile.ts';
import { assertGuarded } from './profile/sections/listen.ts';
import { strangersIn } from './references.ts';
import { withStoredUsers } from './user-layer.ts';

/** The profile as written, and what commands and the API have added to it. */
export interface Layers {
  profile: Profile;
  storedUsers: StoredUsers;
  addedRules: AddedRule[];
}

export async function loadLayers(profile: Profile, dir: string, log: Log): Promise<Layers> {
  const storedUsers = settled(await loadStoredUsers(dir, log), profile.users);
  return { profile, storedUsers, addedRules: await loadAddedRules(dir, log) };
}

/** The notes say what of the added layers no longer fits the profile. */
export function configOf({ profile, storedUsers, addedRules }: Layers): { config: Config; notes: string[] } {
  const users = withStoredUsers(profile, storedUsers);
  // Users of the profile guard no port once they are all removed and the login is dropped.
  if (profile.users.length > 0) assertGuarded(profile, storedUsers.locked);
  const { config, notes } = withStoredRules(users.config, addedRules);
  return { config, notes: [...users.notes, ...notes, ...strangersIn(config.routing.rules, config.users)] };
}
