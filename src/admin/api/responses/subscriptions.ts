import { total } from '../../../lib/numbers.ts';
import { DAY } from '../../../lib/units.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import { rounded, timeOf } from './nodes.ts';

/** The data and the days are the provider's own figures, and null where it gives none. */
export interface SubscriptionView {
  name: string;
  upstreams: number;
  used_bytes: number | null;
  total_bytes: number | null;
  expires_at: string | null;
  days_left: number | null;
  fetched_at: string | null;
  next_refresh_at: string;
  error: string | null;
}

export function subscriptionsOf({ setup }: Snapshot, now = Date.now()): SubscriptionView[] {
  return setup.subscriptions.map(({ name, upstreams, usedBytes, totalBytes, expiresAt, fetchedAt, dueAt, error }) => ({
    name,
    upstreams,
    used_bytes: usedBytes ?? null,
    total_bytes: totalBytes ?? null,
    expires_at: timeOf(expiresAt),
    days_left: rounded(expiresAt && Math.max(0, expiresAt - now) / DAY),
    fetched_at: timeOf(fetchedAt),
    next_refresh_at: timeOf(dueAt),
    error: error ?? null,
  }));
}

/** A link of the profile or a line of a subscription that could not be read. */
export interface UnreadView {
  place: string;
  message: string;
}

const MAX_UNREAD_SHOWN = 200;

export function unreadOf({ setup }: Snapshot): { total: number; items: UnreadView[] } {
  const items = setup.unread.slice(0, MAX_UNREAD_SHOWN).map(({ place, message }) => ({ place, message }));
  return { total: total(setup.unread.map(({ unread = 0 }) => unread)), items };
}
