import { configOf } from '../../src/config/layers.ts';
import { parseProfile } from '../../src/config/profile/load.ts';

/** The Config of a profile to which no command has added anything. Its users' keys are fixed. */
export function configFrom(source, path = 'p.yaml') {
  const { profile } = parseProfile(source, path);
  const users = profile.users.map(({ name }) => ({ name, key: `${name}'s key`, fields: {} }));
  return configOf({ profile, storedUsers: { locked: users.length > 0, users }, addedRules: [] }).config;
}
