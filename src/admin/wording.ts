/** What the command line and the dashboard word alike. It must run in a browser. */
import { poolTitle } from '../config/pool-title.ts';
import type { ConnectionView } from '../gateway/messages.ts';
import { formatDuration, formatSize } from '../lib/units.ts';
import { spanOf } from '../users/span.ts';

export { spanOf };

export function destinationOf({ host, port, name }: ConnectionView): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}${name ? ` (${name})` : ''}`;
}

export function ageOf({ started_at }: ConnectionView): string {
  return formatDuration(Math.max(0, Date.now() - Date.parse(started_at)));
}

/** Rounded down, so that only a clean record reads as 100%. */
export function percent(share: number): string {
  return `${Math.floor(share * 100 + 1e-9)}%`;
}

export function quotaOf(user: { quota_bytes: number | null; quota_period: string | null }): string | undefined {
  const { quota_bytes: bytes, quota_period: period } = user;
  const span = spanOf(period);
  return bytes === null ? undefined : formatSize(bytes) + (span ? `/${span}` : '');
}

export function expiryOf({ expires_at: at }: { expires_at: string | null }): string | undefined {
  return at?.replace(/T(\d\d:\d\d).*/, ' $1 UTC');
}

export function poolTitles(pools: readonly { name: string; label: string | null }[]): (name: string) => string {
  const labels = new Map(pools.map(({ name, label }) => [name, label]));
  return (name) => poolTitle(name, labels.get(name));
}

export function describeOverride({ field, in_profile: written }: { field: string; in_profile: string }): string {
  return `${field} is overridden (the profile has ${written})`;
}
