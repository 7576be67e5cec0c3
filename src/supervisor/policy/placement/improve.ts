import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isLive, isStarting, leavingOf, type Exit, type Leaving } from '../../../cluster/topology/intent.ts';
import { formatDuration, formatSize, HOUR, MB, SECOND } from '../../../lib/units.ts';
import { slowdownOf } from '../health/degradation.ts';
import { hasNoHealthUrl } from '../health/health-urls.ts';
import { qualitiesOf, type Quality } from '../health/quality.ts';
import { ENOUGH_SAMPLES, isQuarantined, statsOf } from '../health/record.ts';
import { CRITICAL_BELOW } from '../health/score.ts';
import {
  exitState,
  hasLasted,
  ordinaryExits,
  ordinaryPools,
  recordOf,
  settingsOf,
  upstreamIdIn,
  type Snapshot,
  type State,
} from '../state.ts';
import type { Turn } from '../turn.ts';
import { markLeaving } from './exits.ts';
import { membersAmong } from './members.ts';
import { beats, meritMeter, unusedMembers } from './ranking.ts';

/** Going through every candidate is too much work for every turn. */
const LOOK_EVERY_MS = 5 * SECOND;
/** The most that a successor may cost, as a share of the exit's own. The incumbent wins close calls. */
export const SHARE = { clearlyBetter: 0.6, better: 0.9 };

type Trigger = Pick<Leaving, 'reason' | 'beatBy'>;

/** Marks at most one exit for an optional swap, within the cooldown and the hourly limit. */
export function improvePools(turn: Turn): void {
  const { state, now, steady } = turn;
  if (steady - state.placement.lookedAt < LOOK_EVERY_MS) return;
  state.placement.lookedAt = steady;
  const troubled = ordinaryPools(state)
    .flatMap(({ name }) => qualitiesOf(state, name))
    .map((quality) => ({ exit: quality.exit, trouble: troubleOf(turn, quality) }));
  const busy = ordinaryExits(state).some((exit) => isStarting(exit) || leavingOf(exit));
  if (busy || state.uplink.outageSince !== undefined || nextOptionalSwapAt(state) > now) return;

  for (const { name: pool, home } of ordinaryPools(state)) {
    if (hasNoHealthUrl(state, pool) || state.discovery.searches.has(pool) || state.setup.config.pools[pool]?.rotate)
      continue;
    const meritOf = meritMeter(state, pool, now);
    // A listed order is not for the measures to improve on.
    const known = settingsOf(state, pool).prefer === 'listed' ? [] : knownGood(state, pool, now);
    const worstFirst = troubled
      .filter(({ exit }) => exit.pool === pool && isSwappable(turn, exit))
      .map((each) => ({ ...each, merit: meritOf(each.exit.upstream) }))
      .sort(
        (a, b) =>
          Number(!!b.trouble) - Number(!!a.trouble) || b.merit.tier - a.merit.tier || b.merit.cost - a.merit.cost,
      );
    for (const { exit, trouble, merit } of worstFirst) {
      const beatBy = trouble ? trouble.beatBy : SHARE.clearlyBetter;
      const isSuccessor = ({ upstream }: Candidate): boolean => {
        const theirs = meritOf(upstream);
        return (
          beats(theirs, merit, beatBy ?? Infinity) &&
          (!!trouble || theirs.tier < merit.tier || wellKnown(state, pool, [upstream.id, exit.upstream.id]))
        );
      };
      const successor = known.find(isSuccessor);
      const why = trouble ?? (successor && { reason: whyBetter(successor, exit, home), beatBy });
      // A core that is overloaded needs no better server, only another process.
      if (why && (successor || beatBy === undefined)) return markLeaving(turn, exit, { kind: 'optional', ...why });
    }
  }
}

/** Whether the policy may swap it of its own accord. One that fails its probes waits for its verdict. */
export function isSwappable({ state, steady }: Turn, exit: Exit): boolean {
  const { health, placement } = exitState(state, exit);
  return isLive(exit) && !exit.pinned && health.failures === 0 && steady >= placement.keepUntil;
}

/** When the limits next allow an optional swap. */
export function nextOptionalSwapAt(state: Snapshot): number {
  const { cooldown, perHour } = state.setup.config.swap;
  const times = state.placement.failovers.filter(({ optional }) => optional).map(({ at }) => at);
  return perHour === 0
    ? Infinity
    : Math.max((times.at(-1) ?? -Infinity) + cooldown, (times.at(-perHour) ?? -Infinity) + HOUR);
}

function troubleOf({ state, steady }: Turn, { exit, score }: Quality): Trigger | undefined {
  const { sustained, cpuAbove, memoryAbove } = state.setup.config.swap;
  const { load, timers } = exitState(state, exit);
  const lasted = (name: string, holds: boolean): boolean =>
    hasLasted(timers, name, holds && isLive(exit), steady, sustained);
  const [cpu, memory, low] = [
    lasted('cpu', (load.usage?.cpuPercent ?? 0) > cpuAbove),
    lasted('memory', (load.usage?.memoryMb ?? 0) * MB > memoryAbove),
    lasted('score', score.total < CRITICAL_BELOW),
  ];
  const period = formatDuration(sustained);
  if (cpu) return { reason: `its core has used over ${cpuAbove}% CPU for ${period}` };
  if (memory) return { reason: `its core has used over ${formatSize(memoryAbove)} of memory for ${period}` };
  if (isLive(exit) && slowdownOf(state, exit))
    return { reason: 'it has become much slower than it was', beatBy: SHARE.clearlyBetter };
  return low
    ? { reason: `its score has stayed under ${CRITICAL_BELOW} for ${period}`, beatBy: SHARE.better }
    : undefined;
}

/** The unused members that have answered lately. It goes through the records or the members, whichever are fewer. */
export function knownGood(state: State, pool: string, now: number): Candidate[] {
  let members = state.setup.members.get(pool) ?? [];
  if (state.health.records.size < members.length) {
    const ids: string[] = [];
    for (const [key, { lastError }] of state.health.records) if (lastError === undefined) ids.push(upstreamIdIn(key));
    members = membersAmong(state.setup, pool, ids);
  }
  return unusedMembers(
    state,
    pool,
    members.filter((candidate) => answeredLately(state, pool, candidate, now)),
  );
}

export function answeredLately(state: State, pool: string, { upstream }: Candidate, now: number): boolean {
  const record = recordOf(state, pool, upstream.id);
  const last = record?.samples.at(-1);
  return last?.ms != null && record?.lastError === undefined && now - last.at < HOUR && !isQuarantined(record, now);
}

function wellKnown(state: State, pool: string, ids: string[]): boolean {
  return ids.every((id) => statsOf(recordOf(state, pool, id)).successes >= ENOUGH_SAMPLES);
}

function whyBetter({ upstream }: Candidate, exit: Exit, home?: string): string {
  if (home && upstream.tier === exit.upstream.tier && upstream.country === home && exit.upstream.country !== home)
    return `the pool keeps to ${home}`;
  return upstream.tier < exit.upstream.tier
    ? `a server of tier ${upstream.tier} answers again`
    : `${upstream.name} has proved clearly better`;
}
