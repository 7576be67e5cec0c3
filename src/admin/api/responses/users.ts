import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { barOf, type Bar } from '../../../users/access.ts';
import { ownPortOf } from '../../../users/links.ts';
import { usedBy } from '../../../users/usage.ts';
import type { User } from '../../../users/user.ts';
import { timeOf } from './nodes.ts';

export interface UserView {
  name: string;
  status: 'active' | Bar;
  /** Through exits: this month for a monthly quota, else in all. Null while the store cannot be read. */
  used_bytes: number | null;
  up_bytes: number | null;
  down_bytes: number | null;
  quota_bytes: number | null;
  quota_period: 'total' | 'monthly' | null;
  expires_at: string | null;
  enabled: boolean;
  level: string | null;
  pool: string | null;
  port: string | null;
  protocol: string | null;
  allow: readonly string[] | null;
  has_password: boolean;
  source: 'profile' | 'api';
}

export function userView(user: User, { ledger, intent }: Pick<Snapshot, 'ledger' | 'intent'>): UserView {
  const now = Date.now();
  const used = ledger.loaded ? usedBy(ledger, user.name, user.quota?.period, now) : undefined;
  const ownPort = ownPortOf(user);
  return {
    name: user.name,
    status: barOf(user, ledger, now, intent.barred?.find(({ name }) => name === user.name)?.why) ?? 'active',
    used_bytes: used ? used.up + used.down : null,
    up_bytes: used?.up ?? null,
    down_bytes: used?.down ?? null,
    quota_bytes: user.quota?.bytes ?? null,
    quota_period: user.quota?.period ?? null,
    expires_at: timeOf(user.expires),
    enabled: user.enabled,
    level: user.level ?? null,
    pool: user.pool ?? null,
    port: ownPort ? formatEndpoint(ownPort) : null,
    protocol: ownPort ? user.protocol : null,
    allow: user.allow ?? null,
    has_password: user.password !== undefined,
    source: user.added ? 'api' : 'profile',
  };
}
