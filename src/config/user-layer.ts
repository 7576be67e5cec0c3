/** Fits the users that commands and the API have stored to the profile. */
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import type { Complain } from '../lib/value-schemas.ts';
import { REJECT } from '../routing/rule.ts';
import { checkUsers } from '../users/checks.ts';
import { edited, type UserEdit } from '../users/edits.ts';
import { usersOf, type StoredUsers } from '../users/stored-users.ts';
import type { Config } from './config.ts';
import type { Profile } from './profile/profile.ts';
import { assertGuarded, listenersOf } from './profile/sections/listen.ts';
import { resolveTargets } from './references.ts';

/** The profile with the users of a settled `users.json`. Throws `bad_input` for a user who does not fit it. */
export function withUsers(profile: Profile, storedUsers: StoredUsers): Config {
  const users = usersOf(storedUsers, profile.users);
  const complain: Complain = ([section, index, key], message) => {
    const place = section === 'users' ? `the user ${users[Number(index)]?.name}: ${String(key)}` : String(section);
    throw new ExitpoolError('bad_input', `${place}: ${message}`);
  };
  const isJoining = profile.store.shared && storedUsers.isBlank;
  const merged = { ...profile, users, needsLogin: storedUsers.locked, ...(isJoining && { isJoining }) };
  checkUsers(merged, listenersOf(profile.listen), complain);
  return resolveTargets(merged, complain);
}

/**
 * For stored users, whom an edit of the profile may have left behind. A user whose pool is gone has their traffic
 * rejected rather than sent elsewhere, and one whose level is gone does without. Each gets a note.
 */
export function withStoredUsers(profile: Profile, storedUsers: StoredUsers): { config: Config; notes: string[] } {
  const notes: string[] = [];
  const users = storedUsers.users.map((each) => {
    const fields = { ...each.fields };
    const { level, pool } = fields;
    if (typeof level === 'string' && !Object.hasOwn(profile.levels, level)) {
      notes.push(
        `the user ${each.name} has the default timeouts, and no limits but their own: the level ${level} is no longer in the profile`,
      );
      fields.level = null;
    }
    if (typeof pool === 'string' && !isTarget(profile, pool)) {
      notes.push(
        `the user ${each.name} reaches only what a rule sends on: the pool ${pool} is no longer in the profile`,
      );
      fields.pool = REJECT;
    }
    return fields.level === level && fields.pool === pool ? each : { ...each, fields };
  });
  try {
    return { config: withUsers(profile, { ...storedUsers, users }), notes };
  } catch (error) {
    throw new ExitpoolError('bad_input', `${messageOf(error)}. Change the profile, or use \`exitpool users set\``);
  }
}

function isTarget({ pools, routing }: Profile, pool: string): boolean {
  let fits = true;
  resolveTargets({ pools, routing: { ...routing, rules: [] }, users: [{ name: '', pool }] }, () => (fits = false));
  return fits;
}

/** Gives the stored users with the edit in them, or throws why the edit cannot be made. */
export function editUsers(storedUsers: StoredUsers, profile: Profile, edit: UserEdit): StoredUsers {
  const { stored: next, entry } = edited(storedUsers, profile, edit);
  if (edit.type === 'unlock') assertMayUnlock(profile);
  // Alone it must fit as it is. Among the others, those that the profile has left behind are no reason to refuse.
  if (entry && 'fields' in edit) withUsers(profile, { locked: true, users: [entry] });
  withStoredUsers(profile, next);
  return next;
}

function assertMayUnlock(profile: Profile): void {
  try {
    assertGuarded(profile, false);
  } catch (error) {
    throw new ExitpoolError('bad_input', `The login stays, as it is all that guards the port. ${messageOf(error)}`);
  }
}
