/** This folder is the users, whole: their accounts, what they have moved, whether they may go on, and their links. */
import { z } from 'zod';
import type { Immutable } from '../lib/immutable.ts';
import { readAddress } from '../lib/net/endpoint.ts';
import type { Secret } from '../lib/secret.ts';
import { listOf, section } from '../lib/section-schemas.ts';
import { DAY, MINUTE, parseSize, SECOND } from '../lib/units.ts';
import * as v from '../lib/value-schemas.ts';
import { readClientItem } from '../routing/items.ts';
import { readDate } from '../routing/moments.ts';
import { readRate } from './rate.ts';

export const MAX_USERS = 1000;
/** Under Compose each takes a container, and an address from a range of 32. */
export const MAX_OWN_PORTS = 30;
const MAX_LEVELS = 32;
const MAX_CONNECTIONS = 100_000;

export interface Quota {
  bytes: number;
  period: 'total' | 'daily' | 'weekly' | 'monthly';
}

const PERIODS: Record<string, Quota['period']> = { d: 'daily', w: 'weekly', m: 'monthly' };
const QUOTA = /^(.*?)(?:\s*(?:(?:\/\s*|per |a )(day|d|week|wk|w|month|mo)|(daily|weekly|monthly)))?$/i;

const quota = v.reading<Quota>('a size such as 50GB, or 50GB/month, 10GB/week or 2GB/day', (written) => {
  const [, amount = '', unit, adverb = ''] = QUOTA.exec(written) ?? [];
  const bytes = parseSize(amount);
  return bytes === undefined
    ? undefined
    : { bytes, period: PERIODS[(unit ?? adverb).charAt(0).toLowerCase()] ?? 'total' };
});

/** The first moment at which the user is expired. A date alone lasts to its end. */
const expires = v.reading(
  'a date such as 2027-06-30, or a moment such as 2027-06-30T18:00+02:00',
  (written) => readDate(written, 'UTC') || undefined,
);

/** An empty list must not pass for an absent one, which would admit everybody. */
export const clientRanges = listOf(v.attempting(readClientItem), 250)
  .refine(({ length }) => length > 0, 'is empty, so nobody could connect')
  .transform((cidrs) => cidrs.flat());

/** A user's own value wins over their level's. */
const limitFields = {
  rate: v.attempting(readRate).optional(),
  connections: v.integer(1, MAX_CONNECTIONS).optional(),
};

export const userFields = {
  password: v.text
    .refine((password) => password !== '', 'is empty')
    .refine((password) => Buffer.byteLength(password) <= 255, 'is over the 255 bytes that SOCKS allows')
    .pipe(v.secret)
    .optional(),
  quota: quota.optional(),
  expires: expires.optional(),
  ...limitFields,
  level: v.text.optional(),
  pool: v.text.optional(),
  choose: v.flag.optional(),
  enabled: v.flag.default(true),
  port: v.reading('a port from 1 to 65535, or IP:PORT', readAddress).optional(),
  protocol: v.oneOf(['http', 'socks']).default('http'),
  allow: clientRanges.optional(),
};
export type UserField = keyof typeof userFields;
export const FIELD_NAMES = Object.keys(userFields) as UserField[];

export const user = section({
  name: v.matching(/^(?!\.+$)[\w.@-]{1,64}$/, 'up to 64 letters, digits and . _ @ -'),
  ...userFields,
});

/** As the profile or a command gives them. */
export type WrittenUser = Immutable<z.output<typeof user>>;

export interface User extends WrittenUser {
  /** Set for one who is not in the profile. */
  readonly added?: boolean;
  /** What their share link and their subscription's token are made from. */
  readonly key: Secret;
  /** Tells them from an earlier user of the same name. Without it, whatever is counted under the name is theirs. */
  readonly id?: string;
  /** Their name as it was spelt before, in other capitals. */
  readonly formerNames?: readonly string[];
  /** Marks of the passwords that were handed out in links. */
  readonly linkedPasswords?: readonly string[];
}

export const users = listOf(user, MAX_USERS).default([]);

const level = section({
  idle: v.duration(SECOND, 7 * DAY).optional(),
  halfClosed: v.duration(SECOND, DAY).optional(),
  handshake: v.duration(SECOND, 10 * MINUTE).optional(),
  buffer: v.size.refine((bytes) => bytes <= 2 ** 26, 'is over the limit of 64MiB').optional(),
  ...limitFields,
});

export const levels = z
  .record(z.string().regex(/^[a-z0-9][\w-]{0,31}$/i), level, {
    error: ({ code }) =>
      code === 'invalid_key'
        ? "a level's name is up to 32 letters, digits, - and _"
        : 'must be level names, each with its settings',
  })
  .refine((all) => Object.keys(all).length <= MAX_LEVELS, `holds too many levels: the limit is ${MAX_LEVELS}`)
  .default({});
export type Levels = z.output<typeof levels>;

/** The limits that are in force for a user. */
export function limitsOf(user: WrittenUser, all: Immutable<Levels>): Pick<WrittenUser, keyof typeof limitFields> {
  const shared = user.level === undefined ? undefined : all[user.level];
  return { rate: user.rate ?? shared?.rate, connections: user.connections ?? shared?.connections };
}
