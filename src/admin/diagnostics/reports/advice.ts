/** What to do about a report. Each line names its evidence, and a setting or a command. */
import { plural } from '../../../lib/text.ts';
import { DAY, formatDuration, formatSize, HOUR, SECOND } from '../../../lib/units.ts';
import { isSpent } from '../../../supervisor/policy/placement/ranking.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import type { SubscriptionStatus } from '../../../upstreams/sources.ts';
import type { Row } from './report.ts';

type Report = { pools: Row[]; providers: Row[]; watchedMs: number };

const GOOD_UPTIME = 0.995;
const FLAKY_DEATHS = 3;
const SLOWER_BY = { ratio: 2, ms: 100 };

export function adviceFor(state: Snapshot, { pools, providers, watchedMs }: Report, now: number): string[] {
  const rowOf = ({ name }: SubscriptionStatus): Row | undefined => providers.find((row) => row.name === name);
  return [
    ...state.setup.subscriptions.flatMap((plan) => aboutPlan(plan, rowOf(plan), watchedMs, now) ?? []),
    ...pools.flatMap((row) => aboutPool(state, row)),
    ...providers.flatMap((row) => aboutProvider(row, providers) ?? []),
    ...flakyServers(state, pools),
  ];
}

function aboutPlan(plan: SubscriptionStatus, row: Row | undefined, watchedMs: number, now: number): string | undefined {
  const { name, usedBytes = 0, totalBytes, expiresAt = Infinity } = plan;
  if (isSpent(plan, now))
    return `Renew the subscription ${name}, or take it out of the profile: it ${expiresAt <= now ? 'has expired' : 'is used up'}.`;
  const lastsMs =
    totalBytes && row && watchedMs >= HOUR ? ((totalBytes - usedBytes) / (row.up + row.down)) * watchedMs : Infinity;
  if (totalBytes && lastsMs < Math.min(expiresAt - now, 14 * DAY))
    return `At this rate the ${formatSize(totalBytes - usedBytes)} left on ${name} last ${formatDuration(lastsMs)}. Top it up, give it a higher tier, or see who uses it with \`exitpool usage\`.`;
  return expiresAt - now < 7 * DAY
    ? `Renew the subscription ${name}: it expires in ${formatDuration(expiresAt - now)}.`
    : undefined;
}

function aboutPool(state: Snapshot, { name, uptime, seconds, peakConnections }: Row): string[] {
  const settings = state.setup.config.pools[name];
  if (!settings) return [];
  const members = state.setup.members.get(name)?.length ?? 0;
  const needed = Math.ceil(peakConnections / settings.scale.upAbove);
  const remedy =
    settings.match && settings.fallback.length === 0
      ? `set pools.${name}.fallback`
      : 'add servers from another provider';
  return [
    uptime < GOOD_UPTIME &&
      `The pool ${name} had no exit for ${formatDuration((1 - uptime) * seconds * SECOND)}. Unless your uplink was down, ${remedy}.`,
    members <= settings.exits.min &&
      `The pool ${name} has ${plural(members, 'upstream')} and no spare, so a dead one cannot be replaced. Add servers${settings.match ? ', or widen its match' : ''}.`,
    needed > settings.exits.max &&
      members > settings.exits.max &&
      `The pool ${name} peaked at ${Math.round(peakConnections)} connections. Raise pools.${name}.exits.max to ${Math.min(needed, members)}.`,
  ].flatMap((line) => line || []);
}

function aboutProvider({ name, latencyMs = 0, latencyTrend, speedTrend }: Row, all: Row[]): string | undefined {
  const quickest = Math.min(...all.flatMap((row) => row.latencyMs ?? []));
  const best = all.find((row) => row.latencyMs === quickest);
  if (best && latencyMs > Math.max(SLOWER_BY.ratio * quickest, quickest + SLOWER_BY.ms))
    return `Servers from ${name} answer in ${formatDuration(latencyMs)}, and those from ${best.name} in ${formatDuration(quickest)}. Give the former tier: 2.`;
  const worsening = latencyTrend === 'rising' ? 'latency is rising' : speedTrend === 'falling' && 'speed is falling';
  return worsening
    ? `On servers from ${name}, ${worsening}. Run \`exitpool speedtest\`, and swap the slow ones.`
    : undefined;
}

function flakyServers(state: Snapshot, pools: Row[]): string[] {
  const deaths = new Map<string, { name: string; count: number }>();
  for (const { from, reason } of pools.flatMap(({ failovers }) => failovers))
    if (reason === 'it is down')
      deaths.set(from.upstream, { name: from.name, count: (deaths.get(from.upstream)?.count ?? 0) + 1 });
  return [...deaths]
    .filter(([id, { count }]) => count >= FLAKY_DEATHS && !state.overrides.bans.has(id))
    .map(([id, { name, count }]) => `${name} died ${count} times. Ban it: \`exitpool ban ${id}\`.`);
}
