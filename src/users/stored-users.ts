/** What commands and the API have said about users. It is laid over the profile, which is never rewritten. */
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import { fingerprint } from '../lib/hash.ts';
import { Secret } from '../lib/secret.ts';
import { REJECT } from '../routing/rule.ts';
import type { Profile } from '../config/profile/profile.ts';
import { resolveTargets, type Complain } from '../config/references.ts';
import { user, userFields, type User, type UserField } from './user.ts';
import { checkUsers } from './checks.ts';

/** We write text, but by hand one writes `false` or `8119`, and that is no damage. */
const fieldValue = z.union([
  z.string(),
  z.array(z.string()),
  z.null(),
  z.union([z.boolean(), z.int()]).transform(String),
]);

const page = z.object({
  name: z.string(),
  key: z.string(),
  added: z.boolean().optional(),
  /** For a user of the profile. */
  removed: z.boolean().optional(),
  /** As they would be written in a profile. Null takes the profile's value away. */
  fields: z.record(z.string(), fieldValue),
  /** A mark of the profile's own value for each field. When that value changes, it counts again. */
  insteadOf: z.record(z.string(), z.string()).optional(),
});
export type Page = z.output<typeof page>;

export const userBook = z.object({
  /** There has been a user, so the ports ask for a password even when none is left. */
  locked: z.boolean(),
  users: z.array(page),
});
export type UserBook = z.output<typeof userBook>;

/** An edit changes one page of a thousand. */
const readPages = new WeakMap<Page, { written?: User; user: User }>();

export function newKey(): string {
  return randomBytes(16).toString('hex');
}

export function markOf(written: User, field: string): string {
  const value = written[field as UserField];
  return fingerprint(value instanceof Secret ? value.reveal() : value);
}

/** Gives each of the profile's users a page, and drops what an edit of the profile has outdated. */
export function settled(book: UserBook, { users }: Profile): UserBook {
  const pages = new Map(book.users.map((each) => [each.name.toLowerCase(), each]));
  const own = users.map((written): Page => {
    const { key = newKey(), removed, fields = {}, insteadOf = {} } = pages.get(written.name.toLowerCase()) ?? {};
    pages.delete(written.name.toLowerCase());
    const standing = <T>(byField: Record<string, T>): Record<string, T> =>
      Object.fromEntries(Object.entries(byField).filter(([field]) => insteadOf[field] === markOf(written, field)));
    return {
      name: written.name,
      key,
      ...(removed && { removed }),
      fields: standing(fields),
      insteadOf: standing(insteadOf),
    };
  });
  const all = [...own, ...[...pages.values()].filter(({ added }) => added)];
  return { locked: book.locked || all.length > 0, users: all };
}

/** The profile with the users of a settled book. Throws `bad_input` for a user who does not fit it. */
export function withUsers(profile: Profile, book: UserBook): Profile {
  const written = new Map(profile.users.map((each) => [each.name, each]));
  const users = book.users.flatMap((each) => (each.removed ? [] : userOf(each, written.get(each.name))));
  const complain: Complain = ([section, index, key], message) => {
    const place = section === 'users' ? `the user ${users[Number(index)]!.name}: ${String(key)}` : String(section);
    throw new ExitpoolError('bad_input', `${place}: ${message}`);
  };
  const merged = { ...profile, users, needsLogin: book.locked };
  checkUsers(merged, complain);
  return resolveTargets(merged, complain);
}

/**
 * For a stored book, which an edit of the profile may have left behind. A user whose pool is gone has their traffic
 * rejected rather than sent elsewhere, and one whose level is gone does without. Each gets a note.
 */
export function withStoredUsers(profile: Profile, book: UserBook): { profile: Profile; notes: string[] } {
  const notes: string[] = [];
  const users = book.users.map((each) => {
    const fields = { ...each.fields };
    const { level, pool } = fields;
    if (typeof level === 'string' && !Object.hasOwn(profile.levels, level)) {
      notes.push(`the user ${each.name} has the default timeouts: the level ${level} is no longer in the profile`);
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
    return { profile: withUsers(profile, { ...book, users }), notes };
  } catch (error) {
    throw new ExitpoolError('bad_input', `${messageOf(error)}. Change the profile, or use \`exitpool users set\``);
  }
}

function isTarget({ pools, routing }: Profile, pool: string): boolean {
  let fits = true;
  resolveTargets({ pools, routing: { ...routing, rules: [] }, users: [{ name: '', pool }] }, () => (fits = false));
  return fits;
}

function userOf(each: Page, written?: User): User {
  let known = readPages.get(each);
  if (!known || known.written !== written) readPages.set(each, (known = { written, user: readPage(each, written) }));
  return known.user;
}

function readPage({ name, key, added, fields }: Page, written?: User): User {
  const given = Object.entries(fields).map(([field, value]) => [field, value ?? undefined] as const);
  const { data, error } = user.safeParse({ ...Object.fromEntries(given), name });
  if (error) {
    const [{ path, message }] = error.issues as [z.core.$ZodIssue];
    const who = path[0] === 'name' ? '' : `the user ${name}: `;
    throw new ExitpoolError('bad_input', `${who}${String(path[0])}: ${message}`);
  }
  if (data.name !== name) throw new ExitpoolError('bad_input', 'name: must not begin or end with a space');
  const inherited = Object.keys(userFields).flatMap((field) =>
    written && !Object.hasOwn(fields, field) ? [[field, written[field as UserField]] as const] : [],
  );
  return { ...data, ...Object.fromEntries(inherited), added, key: new Secret(key) };
}
