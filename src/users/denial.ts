/** It imports no code, so the gateway stays small. */
import type { Bar } from './access.ts';

export interface Denial {
  cause: Bar | 'not_allowed' | 'no_login';
  message: string;
}

/** Why a client gets no connection, whatever it asks for. The gateway and `route` both ask this. */
export function denialOf(
  { client, isAdmitted, needsLogin }: { client?: string; isAdmitted: boolean; needsLogin: boolean },
  account?: { user: { name: string; expires?: number }; bar?: Bar },
): Denial | undefined {
  if (!isAdmitted) return { cause: 'not_allowed', message: `${client} is not among the addresses that may connect` };
  if (!account)
    return needsLogin ? { cause: 'no_login', message: 'the name or the password is wrong or missing' } : undefined;
  const { user, bar } = account;
  return bar && { cause: bar, message: describeBar(user, bar) };
}

export function describeBar({ name, expires }: { name: string; expires?: number }, bar: Bar): string {
  if (bar === 'expired')
    return `the user ${name} expired${expires ? ` on ${new Date(expires).toISOString().replace(/T(\d\d:\d\d).*/, ' $1 UTC')}` : ''}`;
  return `the user ${name} ${bar === 'disabled' ? 'is disabled' : 'has used up their quota'}`;
}
