import { slotName, type Exit, type ExitStatus, type Hold } from '../../../cluster/topology/intent.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { qualitiesOf, type Quality } from '../../../supervisor/policy/health/quality.ts';
import type { HealthStatus } from '../../../supervisor/policy/health/record.ts';
import { bandOf, type Band, type Score } from '../../../supervisor/policy/health/score.ts';
import { ExitTraffic } from '../../../supervisor/policy/health/state.ts';
import { trafficOf } from '../../../supervisor/policy/health/traffic.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { conditionOf } from '../../diagnostics/exit-condition.ts';

/** An exit as the API shows it. What has not been measured is null. */
export interface NodeView {
  id: string;
  pool: string;
  slot: string;
  upstream_id: string;
  name: string;
  server: string | null;
  /** A chain's front. */
  via: string | null;
  protocol: string;
  core: string;
  country: string | null;
  status: ExitStatus;
  /** Why it is down, or what speaks against one that is not. */
  trouble: string | null;
  connections: number;
  weight: number;
  health_score: number | null;
  latency_ms: number | null;
  download_mbps: number | null;
  cpu_percent: number | null;
  memory_mb: number | null;
  health: HealthStatus;
  band: Band | null;
  score_parts: Score['parts'] | null;
  latency_deviation_ms: number | null;
  fail_rate: number;
  /** These three are of real connections, in the last five minutes. */
  success_rate: number | null;
  answer_ms: number | null;
  outcomes: { answered: number; reset: number; silent: number; stalled: number };
  /** Since this supervisor started. */
  total_connections: number;
  /** Where it really comes out, and whether that is another country than its name says. */
  egress_address: string | null;
  egress_country: string | null;
  country_mismatch: boolean;
  tier: number;
  pinned: boolean;
  selected: boolean;
  /** The state that an operator set on HAProxy's page. */
  hold: Hold | null;
  error: string | null;
}

/** What is shown of an upstream, with an exit or without. */
export type ServerView = Pick<NodeView, 'name' | 'server' | 'via' | 'protocol' | 'country' | 'tier'>;

export function nodesOf(state: Snapshot, isWanted: (exit: Exit) => boolean = () => true): NodeView[] {
  return [...new Set(state.intent.exits.filter(isWanted).map(({ pool }) => pool))].flatMap((pool) =>
    qualitiesOf(state, pool).flatMap((quality) => (isWanted(quality.exit) ? nodeOf(state, quality) : [])),
  );
}

function nodeOf(state: Snapshot, { exit, stats, health, score }: Quality): NodeView {
  const { upstream } = exit;
  const { load, health: evidence, traffic = new ExitTraffic() } = state.byExit.get(exit.id) ?? {};
  const now = Date.now();
  const { status, trouble = null } = conditionOf(state, exit, now);
  const { successRate, answerMs, answered, reset, silent, stalled } = trafficOf(traffic, now - state.intent.clockSkew);
  const egress = state.placement.egresses.get(upstream.id);
  const claimed = upstream.namedCountry ?? upstream.country;
  const scored = health !== 'unknown';
  const parts = Object.entries(score.parts).map(([name, part]) => [name, Math.round(part)]);
  return {
    id: exit.id,
    pool: exit.pool,
    slot: slotName(exit.slot),
    upstream_id: upstream.id,
    ...serverOf(upstream),
    core: exit.core.name,
    status,
    trouble,
    connections: load?.connections ?? 0,
    weight: exit.weight,
    health_score: scored ? rounded(score.total) : null,
    latency_ms: rounded(stats.meanMs),
    download_mbps: rounded(state.health.speeds.get(upstream.id)?.latest.mbps),
    cpu_percent: rounded(load?.usage?.cpuPercent),
    memory_mb: rounded(load?.usage?.memoryMb),
    health: status === 'down' ? 'dead' : health,
    band: scored ? bandOf(score.total) : null,
    score_parts: scored ? (Object.fromEntries(parts) as Score['parts']) : null,
    latency_deviation_ms: rounded(stats.deviationMs),
    fail_rate: Math.round(stats.failRate * 100) / 100,
    // Rounded down, so that only a clean record reads as 100%.
    success_rate: successRate === undefined ? null : Math.floor(successRate * 1000) / 1000,
    answer_ms: answered > 0 ? rounded(answerMs / answered) : null,
    outcomes: { answered, reset, silent, stalled },
    total_connections: load?.opened ?? 0,
    egress_address: egress?.address ?? null,
    egress_country: egress?.country ?? null,
    country_mismatch: Boolean(egress?.country && claimed && egress.country !== claimed),
    pinned: exit.pinned === true && (state.overrides.pools.get(exit.pool)?.pins?.includes(upstream.id) ?? false),
    selected: exit.selected ?? false,
    hold: exit.hold ?? null,
    error: evidence?.error ?? null,
  };
}

export function serverOf(upstream: ListedUpstream): ServerView {
  const { name, protocol, host, chain, country = null, tier } = upstream;
  const server = host ? formatEndpoint(chain?.landing ?? upstream) : null;
  return { name, server, via: chain?.via ?? null, protocol, country, tier };
}

export function rounded(value: number | undefined): number | null {
  return value === undefined ? null : Math.round(value * 10) / 10;
}

export function timeOf(at: number): string;
export function timeOf(at: number | undefined): string | null;
export function timeOf(at: number | undefined): string | null {
  return at === undefined ? null : new Date(at).toISOString();
}
