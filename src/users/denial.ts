/** It imports little code, so the gateway stays small. */
import type { Bar } from './access.ts';
import { describePeriod } from './period.ts';
import type { Quota } from './user.ts';

interface BarredUser {
  user: { name: string; expires?: number; quota?: Quota };
  bar?: Bar;
  timeZone?: string;
  /** Absent: now. */
  at?: number;
}

export interface Denial {
  cause: Bar | 'not_allowed' | 'no_login';
  message: string;
}

/** Why a client gets no connection, whatever it asks for. The gateway and `route` both ask this. */
export function denialOf(
  { client, isAdmitted, needsLogin }: { client?: string; isAdmitted: boolean; needsLogin: boolean },
  account?: BarredUser,
): Denial | undefined {
  if (!isAdmitted) return { cause: 'not_allowed', message: `${client} is not among the addresses that may connect` };
  if (!account)
    return needsLogin ? { cause: 'no_login', message: 'the name or the password is wrong or missing' } : undefined;
  const { bar } = account;
  return bar && { cause: bar, message: describeBar(account, bar) };
}

export function describeBar({ user, timeZone, at = Date.now() }: BarredUser, bar: Bar): string {
  const { name, expires, quota } = user;
  if (bar === 'expired')
    return `the user ${name} expired${expires ? ` on ${new Date(expires).toISOString().replace(/T(\d\d:\d\d).*/, ' $1 UTC')}` : ''}`;
  if (bar === 'disabled') return `the user ${name} is disabled`;
  return `the user ${name} has used up their quota${describePeriod(quota?.period, timeZone, at)}`;
}
