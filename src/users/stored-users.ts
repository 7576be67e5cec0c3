/** What commands and the API have said about users. It is laid over the profile, which is never rewritten. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { z } from 'zod';
import { ExitpoolError } from '../lib/errors.ts';
import { fingerprint } from '../lib/hash.ts';
import type { Log } from '../lib/log.ts';
import { Secret } from '../lib/secret.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { FIELD_NAMES, user, type User, type UserField, type WrittenUser } from './user.ts';

/** We write text, but by hand one writes `false` or `8119`, and that is no damage. */
const fieldValue = z.union([
  z.string(),
  z.array(z.string()),
  z.null(),
  z.union([z.boolean(), z.int()]).transform(String),
]);

export const storedUser = z.object({
  name: z.string(),
  key: z.string(),
  id: z.string().optional(),
  formerNames: z.array(z.string()).optional(),
  linkedPasswords: z.array(z.string()).optional(),
  added: z.boolean().optional(),
  /** For a user of the profile. */
  removed: z.boolean().optional(),
  /** As they would be written in a profile. Null takes the profile's value away. */
  fields: z.record(z.string(), fieldValue),
  /** A mark of the profile's own value for each field. When that value changes, it counts again. */
  insteadOf: z.record(z.string(), z.string()).optional(),
});
export type StoredUser = z.output<typeof storedUser>;

const storedUsersSchema = z.object({
  /** There has been a user, so the ports ask for a password even when none is left. */
  locked: z.boolean(),
  users: z.array(storedUser),
  /** The file was missing or lost, so a user who has no entry need not be new. */
  isBlank: z.boolean().optional(),
});
export type StoredUsers = z.output<typeof storedUsersSchema>;

/** An edit changes one entry of up to a thousand, so the others are not read again. */
const readEntries = new WeakMap<StoredUser, { written?: WrittenUser; user: User }>();

export function newKey(): string {
  return randomBytes(16).toString('hex');
}

export function newEntry(name: string): StoredUser {
  return { name, key: newKey(), id: randomBytes(6).toString('hex'), fields: {} };
}

export function fieldMarkOf(written: WrittenUser, field: string): string {
  const value = written[field as UserField];
  return fingerprint(value instanceof Secret ? value.reveal() : value);
}

/** The fields in which a user differs from what the profile says of them. */
export function overriddenFields(user: User, written: WrittenUser): UserField[] {
  return FIELD_NAMES.filter((field) => fieldMarkOf(user, field) !== fieldMarkOf(written, field));
}

/** Gives each of the profile's users an entry, and drops what an edit of the profile has outdated. */
export function settled(storedUsers: StoredUsers, users: readonly WrittenUser[]): StoredUsers {
  const entries = new Map(storedUsers.users.map((each) => [each.name.toLowerCase(), each]));
  const own = users.map((written): StoredUser => {
    const { name } = written;
    const known = entries.get(name.toLowerCase()) ?? {
      ...newEntry(name),
      ...(storedUsers.isBlank && { id: undefined }),
    };
    entries.delete(name.toLowerCase());
    const { fields, insteadOf = {}, formerNames = [] } = known;
    const stillInForce = <T>(byField: Record<string, T>): Record<string, T> =>
      Object.fromEntries(Object.entries(byField).filter(([field]) => insteadOf[field] === fieldMarkOf(written, field)));
    const overrides = { fields: stillInForce(fields), insteadOf: stillInForce(insteadOf) };
    const renamed = known.name !== name && {
      formerNames: [...formerNames.filter((each) => each !== name), known.name],
    };
    return { ...known, name, added: undefined, ...overrides, ...renamed };
  });
  const all = [...own, ...[...entries.values()].filter(({ added }) => added)];
  return { locked: storedUsers.locked || all.some(({ removed }) => !removed), users: all };
}

/** The users in force. Throws `bad_input` for a field that cannot be read. */
export function usersOf(storedUsers: StoredUsers, written: readonly WrittenUser[]): User[] {
  const byName = new Map(written.map((each) => [each.name, each]));
  return storedUsers.users.flatMap((each) => (each.removed ? [] : userOf(each, byName.get(each.name))));
}

export function userOf(each: StoredUser, written?: WrittenUser): User {
  let known = readEntries.get(each);
  if (!known || known.written !== written) readEntries.set(each, (known = { written, user: readEntry(each, written) }));
  return known.user;
}

function readEntry(stored: StoredUser, written?: WrittenUser): User {
  const { name, key, id, formerNames, linkedPasswords, added, fields } = stored;
  const given = Object.entries(fields).map(([field, value]) => [field, value ?? undefined] as const);
  const { data, error } = user.safeParse({ ...Object.fromEntries(given), name });
  if (error) {
    const [{ path, message }] = error.issues as [z.core.$ZodIssue];
    const who = path[0] === 'name' ? '' : `the user ${name}: `;
    throw new ExitpoolError('bad_input', `${who}${String(path[0])}: ${message}`);
  }
  if (data.name !== name) throw new ExitpoolError('bad_input', 'name: must not begin or end with a space');
  const inherited = FIELD_NAMES.flatMap((field) =>
    written && !Object.hasOwn(fields, field) ? [[field, written[field]] as const] : [],
  );
  return { ...data, ...Object.fromEntries(inherited), added, id, formerNames, linkedPasswords, key: new Secret(key) };
}

/** A file and not the store, since the gateway's plan is made from it while nothing runs. */
function usersFile(dir: string): VersionedFile<StoredUsers> {
  return {
    ...storedFile(dir, 'users.json', storedUsersSchema),
    version: 2,
    oldest: 1,
    spare: true,
    whenLost: { locked: true, users: [], isBlank: true },
  };
}

export async function loadStoredUsers(dir: string, log: Log): Promise<StoredUsers> {
  return (await readVersioned(usersFile(dir), log)) ?? { locked: false, users: [], isBlank: true };
}

/** A cluster that never had a user has no file. */
export async function saveStoredUsers(dir: string, storedUsers: StoredUsers): Promise<void> {
  const file = usersFile(dir);
  // A reader of version 1 can still have a file that holds nothing new.
  const version = storedUsers.users.some(needsVersion2) ? 2 : 1;
  if (storedUsers.locked || existsSync(file.path)) await writeVersioned({ ...file, version }, storedUsers);
}

function needsVersion2({ name, fields }: StoredUser): boolean {
  const period = fields.quota ? user.safeParse({ name, quota: fields.quota }).data?.quota?.period : undefined;
  return 'rate' in fields || 'connections' in fields || period === 'daily' || period === 'weekly';
}
