/** Finds exits that are up but bad: much slower than they were and than the others, or losing connections. */
import { isLive, isRetired, isStarting, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { median } from '../../../lib/numbers.ts';
import { formatDuration, MINUTE, SECOND } from '../../../lib/units.ts';
import { markLeaving } from '../placement/exits.ts';
import {
  changeRecord,
  exitsOf,
  exitState,
  ordinaryExits,
  ordinaryPools,
  poolState,
  recordOf,
  type ExitState,
  type State,
} from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { hasNoHealthUrl } from './health-urls.ts';
import { withSample } from './record.ts';
import { slowLimit, trafficOf } from './traffic.ts';

/** So many probes, or real answers, in a row are no jitter. */
const IN_A_ROW = 3;
const MANY_SITES = 4;
const HINT_EVERY_MS = 10 * SECOND;
const LOSS = { spanMs: 40 * SECOND, suspect: 0.05, random: 0.1, most: 0.6 };
/** At 30% loss, 15 probes nearly always show two lapses. One, however long, was an outage. */
const SERIES = { probes: 15, lapses: 2, everyMs: 20 * SECOND };
/** With no other exit to compare with, it may be the uplink that loses connections, and then a swap is for nothing. */
const UNCOMPARED_EVERY_MS = 10 * MINUTE;
/** What real traffic showed cannot be measured on an exit that stands by, so it gets another chance after this. */
const RETRY_MS = 5 * MINUTE;

export function findDegraded(turn: Turn): void {
  const { state, steady } = turn;
  for (const exit of ordinaryExits(state)) {
    const { traffic, health } = exitState(state, exit);
    traffic.lossRate = trafficOf(traffic, steady, MINUTE).lossRate;
    if (state.uplink.outageSince !== undefined || health.silentAt !== undefined) traffic.series = undefined;
    if (isRetired(exit) || isStarting(exit) || state.uplink.outageSince !== undefined) continue;
    if (traffic.degraded && hasRecovered(turn, exit)) traffic.degraded = undefined;
    if (!traffic.degraded && isLive(exit)) findSlow(turn, exit);
    if (traffic.degraded?.kind !== 'lossy') findLossy(turn, exit);
    const { kind, reason = '' } = traffic.degraded ?? {};
    if (kind === 'lossy' && !leavingOf(exit) && !exit.pinned && steady >= exitState(state, exit).placement.keepUntil)
      markLeaving(turn, exit, { kind: 'lossy', reason });
  }
  for (const { name } of ordinaryPools(state)) findUnanswering(turn, name);
}

/** When every exit passes its probes and no site answers, only another server can tell whose fault that is. */
function findUnanswering(turn: Turn, pool: string): void {
  const { state, steady } = turn;
  const { placement, traffic } = poolState(state, pool);
  const { at = 0, answered = 0, unansweredSites = 0, waiting = 0, failed = 0 } = traffic.at(-1) ?? {};
  if (answered > 0) placement.unanswered = undefined;
  if (unansweredSites === 0 || waiting + failed === 0 || steady - at > 2 * SECOND) return;
  const pause = (placement.unanswered ??= { since: steady, nextAt: steady });
  const exits = exitsOf(state, pool).filter((exit) => isLive(exit) && !exit.pinned);
  const oldest = exits.find((exit) => !exitState(state, exit).traffic.degraded);
  if (!oldest || steady < pause.nextAt) return;
  pause.nextAt = steady + Math.min(UNCOMPARED_EVERY_MS, 5 * SECOND + (steady - pause.since) / 2);
  markLossy(turn, oldest, `${unansweredSites} sites in a row got no answer through its pool`);
}

/** The latest round trips, if each is much slower than the ones before them. */
export function slowdownOf(state: State, exit: Exit): { ms: number; usualMs: number; since: number } | undefined {
  const samples = timedSamples(state, exit);
  const latest = samples.slice(-IN_A_ROW);
  const earlier = samples.slice(0, -IN_A_ROW).map(({ ms }) => ms);
  const [ms, usualMs = Infinity] = [Math.min(...latest.map((each) => each.ms)), median(earlier)];
  return latest[0] && ms > slowLimit(usualMs) ? { ms, usualMs, since: latest[0].at } : undefined;
}

function findSlow(turn: Turn, exit: Exit): void {
  const { state, steady } = turn;
  const { traffic, health } = exitState(state, exit);
  const peers = peersOf(state, exit);
  if (traffic.slowAnswers >= IN_A_ROW && steady - traffic.hintedAt >= HINT_EVERY_MS) {
    Object.assign(traffic, { hintedAt: steady, slowAnswers: 0 });
    health.suspect = true;
  }
  const isUsual = ({ traffic: own, health: { carriedAt } }: ExitState): boolean =>
    own.slowerSites === 0 && steady - carriedAt < 2 * SECOND;
  if (traffic.slowerSites >= MANY_SITES && peers.some((peer) => isUsual(exitState(state, peer))))
    return degrade(turn, exit, { kind: 'slow', reason: 'its sites answer much more slowly than they did' });

  const slowdown = slowdownOf(state, exit);
  if (!slowdown) return;
  const { ms, usualMs, since } = slowdown;
  const lasts = peers.map((peer) => ({ peer, last: timedSamples(state, peer).at(-1) }));
  if (lasts.some(({ last }) => last && last.at >= since && ms > slowLimit(last.ms))) {
    const reason = `it takes ${formatDuration(ms)} to answer, and took ${formatDuration(usualMs)}`;
    return degrade(turn, exit, { kind: 'slow', reason, usualMs });
  }
  // Only a newer round trip of another exit tells this from a slow uplink.
  if (traffic.comparedAt === since) return;
  traffic.comparedAt = since;
  state.placement.lookedAt = 0;
  for (const { peer, last } of lasts) exitState(state, peer).health.suspect ||= (last?.at ?? 0) < since;
}

function findLossy(turn: Turn, exit: Exit): void {
  const { state, steady } = turn;
  const { traffic, health } = exitState(state, exit);
  const { losses, lossRate, answered } = trafficOf(traffic, steady, LOSS.spanMs);
  if (isLive(exit) && ((losses.length > 1 && lossRate >= LOSS.suspect) || health.ejection)) beginSeries(turn, exit);
  const { passed = [] } = traffic.series ?? {};
  const byProbes = passed.filter((ok, index) => ok && passed[index - 1] === false).length >= SERIES.lapses;
  const random = losses.filter(({ isRandom }) => isRandom);
  const spans = (some: typeof losses): boolean => new Set(some.map(({ site }) => site)).size >= MANY_SITES;
  const share = (some: typeof losses): number => some.length / (answered + losses.length);
  const byTraffic = (spans(random) && share(random) >= LOSS.random) || (spans(losses) && lossRate >= LOSS.most);
  if (!byProbes && !byTraffic) return;

  const others = peersOf(state, exit)
    .map((peer) => trafficOf(exitState(state, peer).traffic, steady, LOSS.spanMs))
    .filter((other) => other.answered >= MANY_SITES);
  const { placement } = poolState(state, exit.pool);
  const isCompared = others.some((other) => other.lossRate <= lossRate / 3);
  if (!isCompared && (others.length > 0 || steady - placement.lossyAt < UNCOMPARED_EVERY_MS)) return;
  placement.lossyAt = steady;
  const lost = byTraffic
    ? `${losses.length} of its last ${answered + losses.length} connections`
    : `${passed.filter((ok) => !ok).length} of ${passed.length} probes`;
  markLossy(turn, exit, `it left ${lost} unanswered`);
}

function markLossy(turn: Turn, exit: Exit, reason: string): void {
  // Scouting would find it healthy, so its record must say otherwise.
  for (let count = 0; count < IN_A_ROW; count++)
    changeRecord(turn.state, exit.pool, exit.upstream.id, (record) => withSample(record, turn.now, null));
  degrade(turn, exit, { kind: 'lossy', reason });
}

/** Probes in a row tell an exit that loses connections from a site that does, or that shuts it out. */
function beginSeries({ state, steady }: Turn, exit: Exit): void {
  const { traffic } = exitState(state, exit);
  if (traffic.series?.left || steady - (traffic.series?.at ?? 0) < SERIES.everyMs || hasNoHealthUrl(state, exit.pool))
    return;
  traffic.series = { at: steady, left: SERIES.probes, passed: [] };
}

function degrade(turn: Turn, exit: Exit, why: { kind: 'slow' | 'lossy'; reason: string; usualMs?: number }): void {
  const { traffic } = exitState(turn.state, exit);
  Object.assign(traffic, { degraded: { ...why, at: turn.steady }, slowerSites: 0, series: undefined });
  log(turn, exit.pool, `${label(exit)} has turned bad: ${why.reason}`, 'warn');
}

function hasRecovered({ state, steady }: Turn, exit: Exit): boolean {
  const { at = 0, usualMs } = exitState(state, exit).traffic.degraded ?? {};
  if (usualMs === undefined) return steady - at >= RETRY_MS;
  const lastOf = (each: Exit): number => timedSamples(state, each).at(-1)?.ms ?? Infinity;
  const peers = peersOf(state, exit).map(lastOf);
  const limit = 0.8 * slowLimit(Math.max(usualMs, peers.length > 0 ? Math.min(...peers) : 0));
  return timedSamples(state, exit)
    .slice(-2)
    .every(({ ms }) => ms < limit);
}

function peersOf(state: State, exit: Exit): Exit[] {
  return exitsOf(state, exit.pool).filter((other) => other !== exit && isLive(other));
}

function timedSamples(state: State, { pool, upstream }: Exit): { at: number; ms: number }[] {
  return (recordOf(state, pool, upstream.id)?.samples ?? []).flatMap(({ at, ms }) => (ms === null ? [] : { at, ms }));
}
