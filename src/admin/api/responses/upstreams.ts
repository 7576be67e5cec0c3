import { z } from 'zod';
import { addTo } from '../../../lib/maps.ts';
import { statsOf } from '../../../supervisor/policy/health/record.ts';
import { defaultPoolOf, findPoolName, poolsListing, poolsTaking } from '../../../supervisor/policy/overrides/lookup.ts';
import { selectedMember } from '../../../supervisor/policy/overrides/selection.ts';
import { isMember } from '../../../supervisor/policy/placement/members.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { statusMeter, UPSTREAM_STATUSES, type UpstreamStatus } from '../../diagnostics/reports/upstream-status.ts';
import { rounded, serverOf, timeOf, type NodeView, type ServerView } from './nodes.ts';
import { found, searchIn } from './search.ts';

export const upstreamsQuery = z.object({
  search: searchIn('name, address, country, protocol, subscription or status', 200),
  pool: z.string().optional().describe('Only its members'),
  sort: z.enum(['status', 'name', 'country', 'latency', 'speed', 'tier']).default('status'),
  order: z.enum(['asc', 'desc']).default('asc'),
  offset: z.coerce.number().int().min(0).default(0),
  limit: z.coerce.number().int().min(1).max(100_000).default(100),
});

export interface UpstreamView extends ServerView {
  id: string;
  subscriptions: readonly string[];
  /** Those that it is a member of, but for those that point elsewhere. */
  pools: string[];
  pinned_in: string[];
  /** Those that it is a member of. */
  selectable_in: string[];
  selected_in: string[];
  /** Whether it is a member of the list's `pool`. */
  selectable: boolean;
  status: UpstreamStatus['status'];
  /** Why it is in use, or why not. */
  reason: string;
  /** Its exit's, while it is in use. */
  exit_status: NodeView['status'] | null;
  trouble: string | null;
  latency_ms: number | null;
  download_mbps: number | null;
  tried_at: string | null;
  pinned: boolean;
}

export interface UpstreamsView {
  /** The one that was asked for, or else the one that `select` defaults to. */
  pool: string | null;
  total: number;
  matching: number;
  upstreams: UpstreamView[];
}

type Query = z.output<typeof upstreamsQuery>;
type Row = UpstreamStatus & { upstream: ListedUpstream; latency?: number; speed?: number };

const COUNTRY_NAMES = new Intl.DisplayNames('en', { type: 'region' });
const byName = new Intl.Collator('en', { numeric: true }).compare;

const SORT_KEYS: Record<Query['sort'], (row: Row) => string | number | undefined> = {
  status: (row) => UPSTREAM_STATUSES.indexOf(row.status) * 1e6 + (row.latency ?? 999_999),
  name: (row) => row.upstream.name,
  country: (row) => row.upstream.country,
  latency: (row) => row.latency,
  speed: (row) => row.speed,
  tier: (row) => row.upstream.tier,
};

export function upstreamsOf(state: Snapshot, query: Query, now = Date.now()): UpstreamsView {
  const { candidates, refused } = state.setup;
  const statusOf = statusMeter(state, now);
  const all: Row[] = [
    ...[...candidates.values()].map(({ upstream }) => {
      const standing = statusOf(upstream);
      const speed = state.health.speeds.get(upstream.id)?.latest.mbps;
      return { upstream, ...standing, latency: statsOf(standing.record).recentMs, speed };
    }),
    ...refused.map(({ upstream, reason, wouldRun }): Row => ({
      upstream,
      status: 'unsupported',
      reason: () => `${reason}${wouldRun ? `; ${wouldRun} would run it` : ''}`,
    })),
  ];
  const pins = new Set([...state.overrides.pools.values()].flatMap((override) => override.pins ?? []));
  const pool = query.pool === undefined ? defaultPoolOf(state) : findPoolName(state, query.pool);
  const isSelectable = ({ id }: ListedUpstream): boolean => pool !== undefined && isMember(state.setup, pool, id);
  const selected = new Map<string, string[]>();
  for (const each of Object.keys(state.setup.config.pools)) addTo(selected, selectedMember(state, each) ?? '', each);
  const matching = found(
    query.pool === undefined ? all : all.filter(({ upstream }) => isSelectable(upstream)),
    query.search,
    ({ upstream }) => {
      const { id, name, server, protocol } = { ...serverOf(upstream), id: upstream.id };
      const addresses = [state.discovery.addresses.get(id), state.placement.egresses.get(id)?.address];
      return [id, name, server, ...addresses, protocol, ...upstream.subscriptions];
    },
    ({ upstream: { id, country }, status, condition }) => [
      ...(country ? [country, COUNTRY_NAMES.of(country.toUpperCase())] : []),
      ...[status, status.replace('_', ' '), condition?.status, pins.has(id) ? 'pinned' : undefined],
      selected.has(id) ? 'selected' : undefined,
    ],
  );
  const page = matching.sort(comparing(query)).slice(query.offset, query.offset + query.limit);
  return {
    pool: pool ?? null,
    total: all.length,
    matching: matching.length,
    upstreams: page.map(({ upstream, status, reason, record, condition, latency, speed }) => ({
      id: upstream.id,
      ...serverOf(upstream),
      subscriptions: upstream.subscriptions,
      pools: poolsTaking(state, upstream.id),
      pinned_in: [...state.overrides.pools].flatMap(([pool, { pins }]) => (pins?.includes(upstream.id) ? pool : [])),
      selectable_in: poolsListing(state, upstream.id),
      selected_in: selected.get(upstream.id) ?? [],
      selectable: isSelectable(upstream),
      status,
      reason: reason(),
      exit_status: condition?.status ?? null,
      trouble: condition?.trouble ?? null,
      latency_ms: rounded(latency),
      download_mbps: rounded(speed),
      tried_at: timeOf(record?.triedAt || undefined),
      pinned: pins.has(upstream.id),
    })),
  };
}

/** What has no value comes last, whichever the order. */
function comparing({ sort, order }: Query): (a: Row, b: Row) => number {
  const valueOf = SORT_KEYS[sort];
  return (a, b) => {
    const [first, second] = [valueOf(a), valueOf(b)];
    if (first === undefined || second === undefined) return Number(first === undefined) - Number(second === undefined);
    const difference = typeof first === 'string' ? byName(first, String(second)) : first - Number(second);
    return order === 'asc' ? difference : -difference;
  };
}
