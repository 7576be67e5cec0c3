/** The changes that commands and the API can make to the user book. */
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { ExitpoolError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text.ts';
import type { Profile } from '../config/profile/profile.ts';
import { userFields } from './user.ts';
import { markOf, newKey, withStoredUsers, withUsers, type Page, type UserBook } from './stored-users.ts';
import { assertGuarded } from './checks.ts';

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

/** Gives the settled book with the edit in it, or throws why the edit cannot be made. `written` is the profile alone. */
export function edited(book: UserBook, written: Profile, edit: UserEdit): UserBook {
  if (edit.type === 'unlock') return unlocked(book, written);
  const known = book.users.find(({ name }) => name.toLowerCase() === edit.name.toLowerCase());
  const page = pageAfter(edit, known, written, book);
  const users = known ? book.users.flatMap((each) => (each === known ? (page ?? []) : each)) : [...book.users, page!];
  if (page && 'fields' in edit) {
    // Alone it must fit as it is. Among the others, those that the profile has left behind are no reason to refuse.
    withUsers({ ...written, routing: { ...written.routing, rules: [] } }, { locked: true, users: [page] });
  }
  const next = { locked: true, users };
  withStoredUsers(written, next);
  return next;
}

/** It names fields, and never their values. */
export function describeEdit(edit: UserEdit): string {
  if (edit.type === 'unlock') return 'the proxy ports no longer ask for a password';
  const outcome = { add: 'is added', remove: 'is removed', revoke: 'has new links', set: 'is changed' }[edit.type];
  const fields = edit.type === 'set' ? Object.keys(edit.fields).join(', ') : '';
  return `the user ${edit.name} ${outcome}${fields && `: ${fields}`}`;
}

export function findUser<T extends { name: string }>(users: T[], name: string): T {
  const found = users.find((each) => each.name.toLowerCase() === name.toLowerCase());
  if (found) return found;
  const names = users.map((each) => each.name);
  throw new ExitpoolError('not_found', `There is no user "${name}".${didYouMean(name, names)}`);
}

/** For whoever adds a user to this profile. */
export function loginWarnings({ needsLogin }: Profile): string[] {
  return needsLogin
    ? []
    : ['This is the first user: from now on SOCKS and HTTP ask every app for a name and a password.'];
}

function pageAfter(
  edit: UserEdit & { name: string },
  known: Page | undefined,
  written: Profile,
  book: UserBook,
): Page | undefined {
  const { name } = known ?? edit;
  const own = written.users.find((each) => each.name === name);
  const withFields = (base: Page, given: GivenFields): Page => {
    const fields = { ...base.fields, ...asWritten(given) };
    if (!own) return { ...base, fields };
    return {
      ...base,
      fields,
      insteadOf: Object.fromEntries(Object.keys(fields).map((key) => [key, markOf(own, key)])),
    };
  };
  if (edit.type === 'add') {
    if (known && !known.removed) throw new ExitpoolError('conflict', `There is a user ${name} already.`);
    // In place of a removed user of the profile, they inherit nothing.
    const blank = own ? Object.fromEntries(Object.keys(userFields).map((field) => [field, null])) : {};
    return withFields({ name, key: newKey(), ...(!own && { added: true }), fields: blank }, edit.fields);
  }
  const page = findUser(
    book.users.filter(({ removed }) => !removed),
    name,
  );
  if (edit.type === 'set') return withFields(page, edit.fields);
  if (edit.type === 'revoke') return { ...page, key: newKey() };
  return own && { name, key: page.key, removed: true, fields: {}, insteadOf: {} };
}

function asWritten(given: GivenFields): Page['fields'] {
  const entries = Object.entries(given).flatMap(([field, value]): [string, Page['fields'][string]][] => {
    if (value === undefined) return [];
    if (value === null || Array.isArray(value)) return [[field, value]];
    return [[field, field === 'quota' && typeof value === 'number' ? `${value}B` : String(value)]];
  });
  return Object.fromEntries(entries);
}

function unlocked(book: UserBook, written: Profile): UserBook {
  if (book.users.length > 0)
    throw new ExitpoolError('conflict', 'There are still users, here or in the profile. Remove them first.');
  assertGuarded(written, false);
  return { ...book, locked: false };
}
