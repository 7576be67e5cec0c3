/** What the command line and the dashboard word alike. It must run in a browser. */
import type { ConnectionView } from '../gateway/messages.ts';
import { formatDuration, formatSize } from '../lib/units.ts';
import type { UserView } from './api/responses/users.ts';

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

export function quotaOf({ quota_bytes: bytes, quota_period: period }: UserView): string | undefined {
  return bytes === null ? undefined : formatSize(bytes) + (period === 'monthly' ? '/month' : '');
}
