import type { Profile } from '../../../config/profile/profile.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { barOf, standingBar, type Bar } from '../../../users/access.ts';
import { linksHoldPassword, ownPortOf } from '../../../users/links.ts';
import { renewalOf } from '../../../users/period.ts';
import { overriddenFields } from '../../../users/stored-users.ts';
import { usedBy } from '../../../users/usage.ts';
import { limitsOf, type Quota, type User, type UserField, type WrittenUser } from '../../../users/user.ts';
import { expiryOf, quotaOf } from '../../wording.ts';
import { timeOf } from './nodes.ts';

export interface UserView {
  name: string;
  status: 'active' | Bar;
  /** Through exits: in the quota's day, week or month, else in all. Null while the store cannot be read. */
  used_bytes: number | null;
  up_bytes: number | null;
  down_bytes: number | null;
  quota_bytes: number | null;
  quota_period: Quota['period'] | null;
  quota_resets_at: string | null;
  /** These three are as in force: the user's own, or else their level's. */
  rate: string | null;
  rate_bytes: number | null;
  connections: number | null;
  /** Those that count against `connections`. */
  open_connections: number;
  expires_at: string | null;
  enabled: boolean;
  level: string | null;
  pool: string | null;
  choose: boolean;
  port: string | null;
  protocol: string | null;
  allow: readonly string[] | null;
  has_password: boolean;
  source: 'profile' | 'api';
}

export interface UserDetails extends Omit<UserView, 'status'> {
  /** Only a user of the profile can be `removed`. They are listed on request. */
  status: UserView['status'] | 'removed';
  /** Where they differ from the profile, and what that says. A password is not shown. */
  overrides: { field: UserField; in_profile: string }[];
  /** Of `rate` and `connections`, those that are their level's. */
  from_level: ('rate' | 'connections')[];
  /** Then revoking their links replaces their password too. */
  links_hold_password: boolean;
}

export type Usage = Pick<Snapshot, 'ledger' | 'intent'> & Partial<Pick<Snapshot, 'openConnections'>>;

export function barIn({ ledger, intent }: Usage, user: WrittenUser, now = Date.now()): Bar | undefined {
  return barOf(
    user,
    ledger,
    now,
    standingBar(
      intent.barred?.find(({ name }) => name === user.name),
      now,
    ),
  );
}

export function userDetails(user: User, usage: Usage, profile: Profile): UserDetails {
  const written = user.added ? undefined : profile.users.find(({ name }) => name === user.name);
  const overrides = written
    ? overriddenFields(user, written).map((field) => ({ field, in_profile: textOf(field, written, usage) }))
    : [];
  const view = userView(user, usage, profile.levels);
  const fromLevel = (['rate', 'connections'] as const).filter((field) => !user[field] && view[field] !== null);
  return { ...view, overrides, from_level: fromLevel, links_hold_password: linksHoldPassword(profile, user) };
}

function textOf(field: UserField, written: WrittenUser, usage: Usage): string {
  const view = userView(written, usage, {});
  const texts = {
    ...view,
    password: written.password && 'another',
    quota: quotaOf(view),
    expires: expiryOf(view),
    protocol: written.protocol,
    allow: view.allow?.join(', '),
  };
  return String(texts[field] ?? 'none');
}

export function userView(user: WrittenUser & Pick<User, 'added'>, usage: Usage, levels: Profile['levels']): UserView {
  const { ledger } = usage;
  const used = ledger.loaded ? usedBy(ledger, user.name, user.quota?.period, Date.now()) : undefined;
  const { rate, connections } = limitsOf(user, levels);
  const ownPort = ownPortOf(user);
  return {
    name: user.name,
    status: barIn(usage, user) ?? 'active',
    used_bytes: used ? used.up + used.down : null,
    up_bytes: used?.up ?? null,
    down_bytes: used?.down ?? null,
    quota_bytes: user.quota?.bytes ?? null,
    quota_period: user.quota?.period ?? null,
    quota_resets_at: timeOf(renewalOf(user.quota?.period, ledger.timeZone, Date.now())),
    rate: rate?.text ?? null,
    rate_bytes: rate?.bytes ?? null,
    connections: connections ?? null,
    open_connections: usage.openConnections?.get(user.name) ?? 0,
    expires_at: timeOf(user.expires),
    enabled: user.enabled,
    level: user.level ?? null,
    pool: user.pool ?? null,
    choose: user.choose ?? false,
    port: ownPort ? formatEndpoint(ownPort) : null,
    protocol: ownPort ? user.protocol : null,
    allow: user.allow ?? null,
    has_password: user.password !== undefined,
    source: user.added ? 'api' : 'profile',
  };
}
