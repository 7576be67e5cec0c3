/** The changes that commands and the API can make to the stored users. */
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { ExitpoolError } from '../lib/errors.ts';
import { didYouMean, someOf } from '../lib/text.ts';
import { linksHoldPassword } from './links.ts';
import { fieldMarkOf, newEntry, newKey, userOf, type StoredUser, type StoredUsers } from './stored-users.ts';
import { FIELD_NAMES, type UserField, type WrittenUser } from './user.ts';

const textOrNumber = z.union([z.string(), z.number()]);

/** A user's fields as JSON has them. Null clears one. */
export const givenFields = z.strictObject({
  password: textOrNumber.nullish(),
  quota: textOrNumber.nullish().describe('Such as 50GB, 2GB/day, 10GB/week or 50GB/month; a number is bytes'),
  expires: z.string().nullish().describe('A date, which lasts to its end in UTC, or a moment'),
  rate: textOrNumber.nullish().describe('Per second, each way, such as 8Mbit or 1MB/s'),
  connections: textOrNumber.nullish().describe('How many they may have open'),
  level: z.string().nullish(),
  pool: z.string().nullish().describe('Where their traffic goes when no rule matches'),
  choose: z.boolean().nullish().describe('Whether their login may name another pool than their own'),
  enabled: z.boolean().nullish(),
  port: textOrNumber.nullish().describe('A port of their own, which asks for no password'),
  protocol: z.enum(['http', 'socks']).nullish().describe("What that port's link says; the port takes both"),
  allow: z
    .union([z.string(), z.array(z.string())])
    .nullish()
    .describe('The addresses that they may connect from'),
});
export type GivenFields = z.output<typeof givenFields>;

export type UserEdit =
  | { type: 'add'; name: string; fields: GivenFields }
  | { type: 'set'; name: string; fields: GivenFields }
  | { type: 'remove' | 'linkPassword'; name: string }
  /** The password is taken only if their links hold the old one. */
  | { type: 'revoke'; name: string; password: string }
  /** Goes back to what the profile says: in one field, or in all. */
  | { type: 'restore'; name: string; field?: UserField }
  | { type: 'unlock' };

/** The part of the profile that edits depend on. */
interface Written {
  users: readonly WrittenUser[];
  listen: { share?: object };
}

export function newPassword(): string {
  return randomBytes(12).toString('base64url');
}

/** Gives the stored users with the edit in them, and the entry that it made. Whether that fits the profile is not checked. */
export function edited(
  storedUsers: StoredUsers,
  profile: Written,
  edit: UserEdit,
): { stored: StoredUsers; entry?: StoredUser } {
  if (edit.type === 'unlock') {
    const names = storedUsers.users.flatMap(({ name, removed }) => (removed ? [] : name));
    if (names.length > 0)
      throw new ExitpoolError('conflict', `The login stays while there are users. Remove ${someOf(names)} first.`);
    return { stored: { ...storedUsers, locked: false } };
  }
  const known = storedUsers.users.find(({ name }) => name.toLowerCase() === edit.name.toLowerCase());
  const entry = entryAfter(edit, known, profile, storedUsers);
  const made = entry ? [entry] : [];
  const users = known
    ? storedUsers.users.flatMap((each) => (each === known ? made : each))
    : [...storedUsers.users, ...made];
  return { stored: { locked: true, users }, entry };
}

/** It names fields, and never their values. */
export function describeEdit(edit: UserEdit): string {
  if (edit.type === 'unlock') return 'the proxy ports no longer ask for a password';
  const outcome = {
    add: 'is added',
    remove: 'is removed',
    linkPassword: 'is given links that hold their password',
    revoke: 'has new links',
    restore: 'goes back to the profile',
    set: 'is changed',
  }[edit.type];
  const fields = edit.type === 'set' ? Object.keys(edit.fields).join(', ') : edit.type === 'restore' && edit.field;
  return `the user ${edit.name} ${outcome}${fields ? `: ${fields}` : ''}`;
}

export function findUser<T extends { name: string }>(users: readonly T[], name: string): T {
  const found = users.find((each) => each.name.toLowerCase() === name.toLowerCase());
  if (found) return found;
  const names = users.map((each) => each.name);
  throw new ExitpoolError('not_found', `There is no user "${name}".${didYouMean(name, names)}`);
}

function entryAfter(
  edit: Exclude<UserEdit, { type: 'unlock' }>,
  known: StoredUser | undefined,
  profile: Written,
  storedUsers: StoredUsers,
): StoredUser | undefined {
  const { name } = known ?? edit;
  const own = profile.users.find((each) => each.name === name);
  const withFields = (base: StoredUser, given: GivenFields): StoredUser => {
    const fields = { ...base.fields, ...asWritten(given) };
    if (!own) return { ...base, fields };
    const insteadOf = Object.fromEntries(Object.keys(fields).map((key) => [key, fieldMarkOf(own, key)]));
    return { ...base, fields, insteadOf };
  };
  const withPasswordLinked = (base: StoredUser): StoredUser => ({
    ...base,
    linkedPasswords: [...new Set(base.linkedPasswords).add(fieldMarkOf(userOf(base, own), 'password'))],
  });
  if (edit.type === 'add') {
    if (known && !known.removed) throw new ExitpoolError('conflict', `There is a user ${name} already.`);
    if (name !== edit.name)
      throw new ExitpoolError(
        'conflict',
        `The profile has a user ${name}, who was removed. Spell the name so, or choose another.`,
      );
    // In place of a removed user of the profile, they inherit nothing.
    const blank = own ? Object.fromEntries(FIELD_NAMES.map((field) => [field, null])) : {};
    return withFields({ ...newEntry(name), ...(!own && { added: true }), fields: blank }, edit.fields);
  }
  const entry = findUser(storedUsers.users, name);
  if (edit.type === 'restore' && !own)
    throw new ExitpoolError('conflict', `${name} is not in the profile, so there is nothing to go back to.`);
  if (edit.type === 'restore' && !edit.field) return { ...entry, removed: undefined, fields: {}, insteadOf: {} };
  if (entry.removed) throw removedError(name);
  switch (edit.type) {
    case 'set': {
      const changed = withFields(entry, edit.fields);
      // Without a share port, their subscription URL gives a new password out.
      return entry.linkedPasswords && !profile.listen.share ? withPasswordLinked(changed) : changed;
    }
    case 'restore': {
      const fields = Object.fromEntries(Object.entries(entry.fields).filter(([field]) => field !== edit.field));
      return withFields({ ...entry, fields }, {});
    }
    case 'linkPassword':
      return withPasswordLinked(entry);
    case 'revoke': {
      const renewed = { ...entry, key: newKey() };
      return linksHoldPassword(profile, userOf(entry, own))
        ? withFields(renewed, { password: edit.password })
        : renewed;
    }
    case 'remove':
      return own && { ...entry, removed: true, fields: {}, insteadOf: {} };
  }
}

export function removedError(name: string): ExitpoolError {
  const advice = `The profile still has them, so \`exitpool users restore ${name}\` brings them back.`;
  return new ExitpoolError('not_found', `The user ${name} was removed. ${advice}`);
}

function asWritten(given: GivenFields): StoredUser['fields'] {
  const entries = Object.entries(given).flatMap(([field, value]): [string, StoredUser['fields'][string]][] => {
    if (value === undefined) return [];
    if (value === null || Array.isArray(value)) return [[field, value]];
    return [[field, field === 'quota' && typeof value === 'number' ? `${value}B` : String(value)]];
  });
  return Object.fromEntries(entries);
}
