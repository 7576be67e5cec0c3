/** How users and rules are kept in the shared state. Each replica fits them to its own profile, which may be a minute behind. */
import { createHmac } from 'node:crypto';
import { addedRule, type AddedRule } from '../../config/added-rules.ts';
import type { Layers } from '../../config/layers.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { newEntry, settled, storedUser, type StoredUser, type StoredUsers } from '../../users/stored-users.ts';
import { difference, type SharedState, type Values } from './shared-state.ts';

const keyOf = (name: string): string => `user:${name.toLowerCase()}`;

/** The id under which one machine has counted a user. */
export const ownerKeyOf = (name: string): string => `owner:${keyOf(name)}`;

export function layersIn(map: SharedState, profile: Profile): Layers {
  const users = map.list('user:', storedUser).map(([, each]) => each);
  const known = new Set(users.map(({ name }) => keyOf(name)));
  for (const { name } of profile.users) if (!known.has(keyOf(name))) users.push(firstEntry(map, name));
  return {
    profile,
    storedUsers: settled({ locked: map.get('locked') === true, users }, profile.users),
    addedRules: map.list('rule:', addedRule).map(([, rule]) => rule),
  };
}

/** For a replica that does not know yet who may connect: nobody. */
export function closedLayers(profile: Profile): Layers {
  const users = profile.users.map(({ name }) => ({ ...newEntry(name), id: undefined, key: '', removed: true }));
  return { profile, storedUsers: { locked: true, users, isBlank: true }, addedRules: [] };
}

/** Every replica works out the same key for a new user of the profile, also without Redis. A namesake gets another. */
function firstEntry(map: SharedState, name: string): StoredUser {
  const key = keyOf(name);
  const since = map.get(`left:${key}`) ?? map.entries.get(key)?.deletedAt;
  const digits = createHmac('sha256', String(map.get('salt')))
    .update(JSON.stringify([key, since]))
    .digest('hex');
  // The first of that name keeps what one machine has counted for it.
  const id = since === undefined ? (map.get(ownerKeyOf(name)) as string | undefined) : digits.slice(32, 44);
  return { name, key: digits.slice(0, 32), id, fields: {} };
}

export function userValues({ locked, users }: StoredUsers): Values {
  const values = new Map<string, unknown>(users.map((each) => [keyOf(each.name), each]));
  return locked ? values.set('locked', true) : values;
}

export function ruleValues(rules: AddedRule[]): Values {
  return new Map(rules.map((rule) => [`rule:${rule.id}`, rule]));
}

/** What an edit writes. It keeps the fields that only this replica's profile has outdated. */
export function userChanges(map: SharedState, before: StoredUsers, after: StoredUsers): Values {
  const was = userValues(before);
  const changes = difference(was, userValues(after));
  for (const entry of after.users.filter(({ name }) => changes.has(keyOf(name)))) {
    const key = keyOf(entry.name);
    const [shared, seen] = [storedUser.safeParse(map.get(key)).data, was.get(key) as StoredUser | undefined];
    if (!shared || !seen || entry.removed || entry.id !== shared.id) continue;
    const unseen = <T>(byField: Record<string, T> = {}): Record<string, T> =>
      Object.fromEntries(Object.entries(byField).filter(([field]) => !Object.hasOwn(seen.fields, field)));
    const fields = { ...unseen(shared.fields), ...entry.fields };
    changes.set(key, {
      ...entry,
      fields,
      insteadOf: { ...unseen(shared.insteadOf), ...entry.insteadOf },
      added: shared.added,
    });
  }
  return after.locked && !map.get('locked') ? changes.set('locked', true) : changes;
}

/** What makes a profile's effect on the users last, once every replica has it. */
export function settledUsers(map: SharedState, profile: Profile): Values {
  const shared = new Map<string, unknown>(map.list('user:', storedUser)).set('locked', map.get('locked'));
  const changes = difference(shared, userValues(layersIn(map, profile).storedUsers));
  for (const [key, value] of [...changes]) if (value === undefined) changes.set(`left:${key}`, Date.now());
  return changes;
}
