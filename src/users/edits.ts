/** The changes that commands and the API can make to the stored users. */
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { ExitpoolError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text.ts';
import { markOf, newKey, type StoredUser, type StoredUsers } from './stored-users.ts';
import { userFields, type WrittenUser } from './user.ts';

const textOrNumber = z.union([z.string(), z.number()]);

/** A user's fields as JSON has them. Null clears one. */
export const givenFields = z.strictObject({
  password: textOrNumber.nullish(),
  quota: textOrNumber.nullish().describe('Such as 50GB or 50GB/month; a number is bytes'),
  expires: z.string().nullish().describe('A date, which lasts to its end in UTC, or a moment'),
  level: z.string().nullish(),
  pool: z.string().nullish().describe('Where their traffic goes when no rule matches'),
  enabled: z.boolean().nullish(),
  port: textOrNumber.nullish().describe('A port of their own, which asks for no password'),
  protocol: z.enum(['http', 'socks']).nullish().describe('What that port speaks'),
  allow: z
    .union([z.string(), z.array(z.string())])
    .nullish()
    .describe('The addresses that they may connect from'),
});
export type GivenFields = z.output<typeof givenFields>;

export type UserEdit =
  | { type: 'add' | 'set'; name: string; fields: GivenFields }
  | { type: 'remove' | 'revoke'; name: string }
  | { type: 'unlock' };

/** A user who would have no way in gets one. */
export function passwordFor({ password, port }: GivenFields): string | undefined {
  return (password ?? port ?? undefined) === undefined ? randomBytes(12).toString('base64url') : undefined;
}

/** Gives the stored users with the edit in them, and the entry that it made. Whether that fits the profile is not checked. */
export function edited(
  storedUsers: StoredUsers,
  written: readonly WrittenUser[],
  edit: UserEdit,
): { stored: StoredUsers; entry?: StoredUser } {
  if (edit.type === 'unlock') {
    if (storedUsers.users.length > 0)
      throw new ExitpoolError('conflict', 'There are still users, here or in the profile. Remove them first.');
    return { stored: { ...storedUsers, locked: false } };
  }
  const known = storedUsers.users.find(({ name }) => name.toLowerCase() === edit.name.toLowerCase());
  const entry = entryAfter(edit, known, written, storedUsers);
  const made = entry ? [entry] : [];
  const users = known
    ? storedUsers.users.flatMap((each) => (each === known ? made : each))
    : [...storedUsers.users, ...made];
  return { stored: { locked: true, users }, entry };
}

/** It names fields, and never their values. */
export function describeEdit(edit: UserEdit): string {
  if (edit.type === 'unlock') return 'the proxy ports no longer ask for a password';
  const outcome = { add: 'is added', remove: 'is removed', revoke: 'has new links', set: 'is changed' }[edit.type];
  const fields = edit.type === 'set' ? Object.keys(edit.fields).join(', ') : '';
  return `the user ${edit.name} ${outcome}${fields && `: ${fields}`}`;
}

export function findUser<T extends { name: string }>(users: readonly T[], name: string): T {
  const found = users.find((each) => each.name.toLowerCase() === name.toLowerCase());
  if (found) return found;
  const names = users.map((each) => each.name);
  throw new ExitpoolError('not_found', `There is no user "${name}".${didYouMean(name, names)}`);
}

/** For whoever adds a user. */
export function loginWarnings(needsLogin: boolean): string[] {
  return needsLogin
    ? []
    : ['This is the first user: from now on SOCKS and HTTP ask every app for a name and a password.'];
}

function entryAfter(
  edit: UserEdit & { name: string },
  known: StoredUser | undefined,
  written: readonly WrittenUser[],
  storedUsers: StoredUsers,
): StoredUser | undefined {
  const { name } = known ?? edit;
  const own = written.find((each) => each.name === name);
  const withFields = (base: StoredUser, given: GivenFields): StoredUser => {
    const fields = { ...base.fields, ...asWritten(given) };
    if (!own) return { ...base, fields };
    const insteadOf = Object.fromEntries(Object.keys(fields).map((key) => [key, markOf(own, key)]));
    return { ...base, fields, insteadOf };
  };
  if (edit.type === 'add') {
    if (known && !known.removed) throw new ExitpoolError('conflict', `There is a user ${name} already.`);
    // In place of a removed user of the profile, they inherit nothing.
    const blank = own ? Object.fromEntries(Object.keys(userFields).map((field) => [field, null])) : {};
    return withFields({ name, key: newKey(), ...(!own && { added: true }), fields: blank }, edit.fields);
  }
  const present = storedUsers.users.filter(({ removed }) => !removed);
  const entry = findUser(present, name);
  if (edit.type === 'set') return withFields(entry, edit.fields);
  if (edit.type === 'revoke') return { ...entry, key: newKey() };
  return own && { name, key: entry.key, removed: true, fields: {}, insteadOf: {} };
}

function asWritten(given: GivenFields): StoredUser['fields'] {
  const entries = Object.entries(given).flatMap(([field, value]): [string, StoredUser['fields'][string]][] => {
    if (value === undefined) return [];
    if (value === null || Array.isArray(value)) return [[field, value]];
    return [[field, field === 'quota' && typeof value === 'number' ? `${value}B` : String(value)]];
  });
  return Object.fromEntries(entries);
}
