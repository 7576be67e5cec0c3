import { z } from 'zod';
import type { Refused } from '../../../cluster/setup/setup.ts';
import type { Immutable } from '../../../lib/immutable.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { statsOf } from '../../../supervisor/policy/health/record.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { statusMeter, UPSTREAM_STATUSES, type UpstreamStatus } from '../../diagnostics/reports/upstream-status.ts';
import { rounded, timeOf } from './nodes.ts';

export const upstreamsQuery = z.object({
  search: z
    .string()
    .max(200)
    .default('')
    .describe('Words that the name, server, country, protocol, subscription or status must hold'),
  sort: z.enum(['status', 'name', 'country', 'latency', 'speed', 'tier']).default('status'),
  order: z.enum(['asc', 'desc']).default('asc'),
  offset: z.coerce.number().int().min(0).default(0),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
});

export interface UpstreamView {
  id: string;
  name: string;
  protocol: string;
  server: string | null;
  country: string | null;
  tier: number;
  subscriptions: readonly string[];
  status: UpstreamStatus['status'];
  /** Why it is in use, or why not. */
  reason: string;
  latency_ms: number | null;
  download_mbps: number | null;
  tried_at: string | null;
  pinned: boolean;
}

export interface UpstreamsView {
  total: number;
  matching: number;
  upstreams: UpstreamView[];
}

type Row = UpstreamStatus & { upstream: ListedUpstream; latency?: number; speed?: number };

const byName = new Intl.Collator('en', { numeric: true }).compare;

export function upstreamsOf(
  state: Snapshot,
  refused: Immutable<Refused[]>,
  query: z.output<typeof upstreamsQuery>,
  now = Date.now(),
): UpstreamsView {
  const statusOf = statusMeter(state, now);
  const all: Row[] = [
    ...[...state.setup.candidates.values()].map(({ upstream }) => {
      const { status, reason, record } = statusOf(upstream);
      return {
        upstream,
        status,
        reason,
        record,
        latency: statsOf(record).recentMs,
        speed: state.health.speeds.get(upstream.id)?.latest.mbps,
      };
    }),
    ...refused.map(({ upstream, reason, wouldRun }): Row => ({
      upstream,
      status: 'unsupported',
      reason: () => `${reason}${wouldRun ? `; ${wouldRun} would run it` : ''}`,
    })),
  ];
  const words = query.search.toLowerCase().split(/\s+/).filter(Boolean);
  const matching = all.filter(({ upstream: { id, name, host, country, protocol, subscriptions }, status }) => {
    const text =
      words.length > 0 ? [name, host, country, protocol, status, ...subscriptions].join(' ').toLowerCase() : '';
    return words.every((word) => text.includes(word) || word === id);
  });
  const pins = new Set([...state.overrides.pools.values()].flatMap((override) => override.pins ?? []));
  const page = matching.sort(comparing(query)).slice(query.offset, query.offset + query.limit);
  return {
    total: all.length,
    matching: matching.length,
    upstreams: page.map(({ upstream, status, reason, record, latency, speed }) => ({
      id: upstream.id,
      name: upstream.name,
      protocol: upstream.protocol,
      server: upstream.host ? formatEndpoint(upstream) : null,
      country: upstream.country ?? null,
      tier: upstream.tier,
      subscriptions: upstream.subscriptions,
      status,
      reason: reason(),
      latency_ms: rounded(latency),
      download_mbps: rounded(speed),
      tried_at: timeOf(record?.triedAt || undefined),
      pinned: pins.has(upstream.id),
    })),
  };
}

/** What has no value comes last, whichever the order. */
function comparing({ sort, order }: z.output<typeof upstreamsQuery>): (a: Row, b: Row) => number {
  const valueOf: (row: Row) => string | number | undefined = {
    status: (row: Row) => UPSTREAM_STATUSES.indexOf(row.status) * 1e6 + (row.latency ?? 999_999),
    name: (row: Row) => row.upstream.name,
    country: (row: Row) => row.upstream.country,
    latency: (row: Row) => row.latency,
    speed: (row: Row) => row.speed,
    tier: (row: Row) => row.upstream.tier,
  }[sort];
  return (a, b) => {
    const [first, second] = [valueOf(a), valueOf(b)];
    if (first === undefined || second === undefined) return Number(first === undefined) - Number(second === undefined);
    const difference = typeof first === 'string' ? byName(first, String(second)) : first - Number(second);
    return order === 'asc' ? difference : -difference;
  };
}
