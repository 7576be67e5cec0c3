import { loadProfile, parseProfile } from '../config/profile/load.ts';
import type { Profile } from '../config/profile/profile.ts';
import { requestOf, type Common } from './options.ts';

/** For commands that need no servers. A cluster that is started with --from has no profile, and so has the defaults. */
export async function writtenProfile(options: Common): Promise<Profile> {
  const { profile: path } = requestOf({ ...options, demo: true });
  return (path ? await loadProfile(path) : parseProfile('', 'profile')).profile;
}
