import { isDown, isLive, isRetired, type Exit } from '../../../cluster/topology/intent.ts';
import { median } from '../../../lib/numbers.ts';
import { formatDuration, formatSize, HOUR, MB, SECOND } from '../../../lib/units.ts';
import { qualitiesOf, type Quality } from '../../../supervisor/policy/health/quality.ts';
import { ENOUGH_SAMPLES, NO_RECORD, statsOf } from '../../../supervisor/policy/health/record.ts';
import { recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { label } from '../../../supervisor/policy/turn.ts';
import { isJudgedAlone } from '../large-pools.ts';
import type { Alerts } from './alerts.ts';
import type { Kind, Problem } from './kinds.ts';

/** Each exit's usual round trip, by its id. */
export type Norms = Map<string, number>;

/** A lasting change becomes the norm over about this long, which ends its alert. */
const NORM_SPAN_MS = 6 * HOUR;
/** A rise smaller than this is not felt, whatever its ratio. */
const FELT_MS = 100;
const AT_ONCE_MS = 3 * SECOND;
/** An alert clears only this far within its limit, or a measure that hovers there would fire it over and over. */
const MARGIN = 1.15;

export function updateNorms(norms: Norms, state: Snapshot, elapsedMs: number): void {
  for (const id of norms.keys()) if (!state.byExit.has(id)) norms.delete(id);
  for (const exit of state.intent.exits.filter(isJudgedAlone).filter(isLive)) {
    const record = recordOf(state, exit.pool, exit.upstream.id) ?? NO_RECORD;
    const { recentMs, successes } = statsOf(record);
    if (recentMs === undefined || successes < ENOUGH_SAMPLES) continue;
    const norm = norms.get(exit.id) ?? median(record.samples.flatMap(({ ms }) => ms ?? [])) ?? recentMs;
    norms.set(exit.id, norm + ((recentMs - norm) * elapsedMs) / NORM_SPAN_MS);
  }
}

/** At most one for each upstream, and a single one when all have slowed down together. */
export function exitProblems(state: Snapshot, exits: Exit[], norms: Norms, alerts: Alerts): Problem[] {
  const qualities = [...new Set(exits.map(({ pool }) => pool))]
    .flatMap((pool) => qualitiesOf(state, pool))
    .filter(({ exit }) => exits.includes(exit));
  const byUpstream = new Map(
    qualities.flatMap((quality) => problemOf(state, quality, norms, alerts) ?? []).map((each) => [each.subject, each]),
  );
  const live = new Set(exits.filter(isLive).map(({ upstream }) => upstream.id));
  const slow = [...byUpstream.values()].filter(({ kind }) => kind === 'exit_latency' || kind === 'exit_speed');
  const [first] = slow;
  if (!first || live.size < 2 || slow.length < live.size) return [...byUpstream.values()];
  const message = `all ${live.size} servers have slowed down together, so the uplink is the likely cause`;
  return [
    { ...first, kind: 'uplink_slow', subject: 'uplink', message },
    ...[...byUpstream.values()].filter((each) => !slow.includes(each)),
  ];
}

function problemOf(
  state: Snapshot,
  { exit, stats, score, scoreIsWhole }: Quality,
  norms: Norms,
  alerts: Alerts,
): Problem | undefined {
  const limits = state.setup.config.alerts;
  const { health, load } = state.byExit.get(exit.id) ?? {};
  const { fault, error = fault, failedAlone, uplinkSeenAt = Infinity } = health ?? {};
  const { usage, connections = 0 } = load ?? {};
  const subject = `upstream:${exit.upstream.id}`;
  const isOver = (kind: Kind, measure: number, limit: number | null): boolean =>
    measure * (alerts.isFiring(kind, subject) ? MARGIN : 1) > (limit ?? Infinity);
  const about = (kind: Kind, news: string, afterMs = limits.sustained): Problem => ({
    kind,
    subject,
    severity: 'warn',
    message: `${label(exit)} ${news}`,
    afterMs,
  });
  if (isDown(exit)) {
    // It is to blame if another server answered at once. After an outage it must first have failed again.
    const isAlone = failedAlone || isRetired(exit) || uplinkSeenAt - exit.since < AT_ONCE_MS;
    return isAlone ? about('exit_down', `is down${error ? `: ${error}` : ''}`, 0) : undefined;
  }
  if (!isLive(exit)) return undefined;

  const { cpuPercent = 0, memoryMb = 0 } = usage ?? {};
  if (isOver('exit_cpu', cpuPercent, limits.cpuAbove))
    return about('exit_cpu', `uses ${Math.round(cpuPercent)}% of a CPU core`, limits.cpuFor);
  if (isOver('exit_memory', memoryMb * MB, limits.memoryAbove))
    return about('exit_memory', `uses ${formatSize(memoryMb * MB)} of memory`);
  if (isOver('exit_connections', connections, limits.connectionsAbove))
    return about('exit_connections', `holds ${connections} connections`);

  const factor = limits.offNorm ?? Infinity;
  const [latency = 0, usualLatency = Infinity] = [stats.recentMs, norms.get(exit.id)];
  const takes = `takes ${formatDuration(latency)} to answer`;
  if (isOver('exit_latency', latency, Math.max(factor * usualLatency, usualLatency + FELT_MS)))
    return about('exit_latency', `${takes}, and usually ${formatDuration(usualLatency)}`);
  if (isOver('exit_latency', latency, limits.latencyAbove)) return about('exit_latency', takes);

  const speeds = state.health.speeds.get(exit.upstream.id)?.history.map(({ mbps }) => mbps) ?? [];
  const speed = speeds.pop() ?? Infinity;
  const usualSpeed = speeds.length >= ENOUGH_SAMPLES ? (median(speeds) ?? 0) : 0;
  const moves = `moves ${speed.toFixed(1)} Mbit/s`;
  if (speed < usualSpeed / factor) return about('exit_speed', `${moves}, and usually ${usualSpeed.toFixed(1)}`);
  if (speed < (limits.speedBelow ?? 0)) return about('exit_speed', moves);

  // One that stands by is known to be slower than the rest, and carries nothing.
  if (exit.phase.status !== 'running' || !scoreIsWhole) return undefined;
  if (!limits.scoreBelow || !isOver('exit_score', 100 - score.total, 100 - limits.scoreBelow)) return undefined;
  const [weakest] = Object.entries(score.parts).reduce((a, b) => (b[1] < a[1] ? b : a));
  const reason = stats.failRate >= 0.15 ? 'failures' : weakest;
  return about('exit_score', `scores ${Math.round(score.total)}, mostly for its ${reason}`);
}
