import type { Immutable } from '../../../lib/immutable.ts';
import { DAY } from '../../../lib/units.ts';
import { dayOf, type Kind, type Ledger } from '../../../users/usage.ts';

interface Moved {
  up_bytes: number;
  down_bytes: number;
}

export interface UsageRow extends Moved {
  id: string;
  name: string;
  days: (Moved & { day: string })[];
}

export type UsageView = { since: string } & Record<'users' | 'upstreams' | 'subscriptions' | 'direct', UsageRow[]>;

/** The last `days` days in UTC, today included. The heaviest come first. */
export function usageOf(ledger: Immutable<Ledger>, days: number, now = Date.now()): UsageView {
  const since = dayOf(now - (days - 1) * DAY);
  const rows = new Map<string, UsageRow & { kind: string }>();
  const recent = [...(ledger.summed ?? ledger).days]
    .filter(([key]) => key >= since)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  for (const [key, moved] of recent) {
    const [, day = '', kind = '', id = ''] = /^([^:]+):([^:]+):(.*)$/s.exec(key) ?? [];
    const { up, down, name = id } = moved;
    // A user stays the same when the capitals of their name change.
    const rowKey = `${kind}:${kind === 'user' ? id.toLowerCase() : id}`;
    const row = rows.get(rowKey) ?? { kind, id, name, up_bytes: 0, down_bytes: 0, days: [] };
    if (row.days.at(-1)?.day !== day) row.days.push({ day, up_bytes: 0, down_bytes: 0 });
    for (const sums of [row, row.days.at(-1)!]) {
      sums.up_bytes += up;
      sums.down_bytes += down;
    }
    rows.set(rowKey, { ...row, id, name });
  }
  const of = (wanted: Kind): UsageRow[] =>
    [...rows.values()]
      .flatMap(({ kind, ...row }) => (kind === wanted ? row : []))
      .sort((a, b) => b.up_bytes + b.down_bytes - a.up_bytes - a.down_bytes);
  return {
    since,
    users: of('user'),
    upstreams: of('upstream'),
    subscriptions: of('subscription'),
    direct: of('direct'),
  };
}
