import { loadProfile, parseProfile } from '../config/profile/load.ts';
import type { Profile } from '../config/profile/profile.ts';
import { ExitpoolError } from '../lib/errors.ts';
import { createLog, silentLog } from '../lib/log.ts';
import { loadStoredUsers } from '../users/stored-users.ts';
import { requestOf, type Common } from './options.ts';

/** For commands that need no servers. A cluster that is started with --from has no profile, and so has the defaults. */
export async function writtenProfile(options: Common): Promise<Profile> {
  const { profile: path } = requestOf({ ...options, demo: true });
  if (path) return (await loadProfile(path)).profile;
  // With the defaults in its place, its users would count as gone, and lose their links and usage.
  if ((await loadStoredUsers(options.dir, silentLog)).users.some(({ added }) => !added))
    throw new ExitpoolError(
      'bad_input',
      `${options.dir} is used with a profile that has users. Name it with --profile.`,
    );
  createLog().info(`There is no profile at ${options.profile}, so the defaults apply`);
  return parseProfile('', 'profile').profile;
}
