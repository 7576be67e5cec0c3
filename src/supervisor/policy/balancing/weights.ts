import { isLive } from '../../../cluster/topology/intent.ts';
import type { Strategy } from '../../../config/profile/sections/pools.ts';
import { mean } from '../../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { qualitiesOf, type Quality } from '../health/quality.ts';
import { ENOUGH_SAMPLES } from '../health/record.ts';
import { setStatus } from '../placement/exits.ts';
import { placeMeter } from '../placement/members.ts';
import { exitState, ordinaryExits, ordinaryPools, poolState, settingsOf } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { lineUp } from './strategies.ts';

export const USUAL_WEIGHT = 100;
/** Weights move only when one is off by this share, so noise moves none. */
const TOLERANCE = 0.2;
/** A recovered exit's share grows in these steps. */
const RETURN = { shares: [0.1, 0.3, 0.6], stepMs: 10 * SECOND };
const FULL = { joinAt: 0.8, leaveAt: 0.5, joinEveryMs: 2 * SECOND, stayMs: MINUTE };

type Measures = Record<'score' | 'latencyMs' | 'mbps', number>;

/** Each strategy's worth of an exit, before the profile's own weight. */
const WORTH: Record<Strategy, (measures: Measures) => number> = {
  health_score: ({ score, mbps }) => Math.max(1, score) * mbps,
  weighted_latency: ({ latencyMs }) => 1 / (latencyMs + 10),
  least_connections: () => 1,
  round_robin: () => 1,
  random: () => 1,
  consistent_hash: () => 1,
};

/** The objective chooses who serves, and the strategy turns those into weights. */
export function setWeights(turn: Turn): void {
  const { state } = turn;
  for (const exit of ordinaryExits(state)) if (!isLive(exit)) exit.weight = 0;
  for (const { name: pool, strategy } of ordinaryPools(state)) {
    const live = qualitiesOf(state, pool).filter(({ exit }) => isLive(exit));
    const { standby, overflow } = lineUp(live, settingsOf(state, pool), placeMeter(state.setup, pool));
    const joined = joiningOf(
      turn,
      pool,
      live.filter((quality) => !standby.has(quality)),
      overflow,
    );
    for (const quality of live) {
      const { exit } = quality;
      const reason = joined.includes(quality) ? undefined : standby.get(quality);
      if (reason && exit.phase.status === 'running') log(turn, pool, `${label(exit)} stands by: ${reason}`);
      if (!reason && exit.phase.status === 'standby')
        log(
          turn,
          pool,
          `${label(exit)} serves: ${joined.includes(quality) ? 'the others are near their measured speed' : exit.selected ? 'it is selected' : 'it is now among the best that are up'}`,
        );
      setStatus(turn, exit, reason ? 'standby' : 'running');
      if (reason) exit.weight = 0;
    }
    weigh(
      turn,
      live.filter(({ exit }) => exit.phase.status === 'running'),
      strategy,
    );
  }
}

/** Those of the slow exits that have to help out. */
function joiningOf({ state, steady }: Turn, pool: string, serving: Quality[], waiting: Quality[]): Quality[] {
  const { overflow } = poolState(state, pool);
  const capacity = (count: number): number =>
    [...serving, ...waiting.slice(0, count)].reduce(
      (sum, { exit }) => sum + (state.health.speeds.get(exit.upstream.id)?.latest.mbps ?? Infinity),
      0,
    );
  const flowing = [...serving, ...waiting].reduce((sum, { exit }) => sum + exitState(state, exit).load.mbps, 0);
  overflow.joined = Math.min(overflow.joined, waiting.length);
  if (
    overflow.joined < waiting.length &&
    flowing >= FULL.joinAt * capacity(overflow.joined) &&
    steady - overflow.joinedAt >= FULL.joinEveryMs
  ) {
    Object.assign(overflow, { joined: overflow.joined + 1, joinedAt: steady, neededAt: steady });
  } else if (overflow.joined > 0 && flowing >= FULL.leaveAt * capacity(overflow.joined - 1)) {
    overflow.neededAt = steady;
  } else if (steady - overflow.neededAt >= FULL.stayMs) {
    overflow.joined = 0;
  }
  return waiting.slice(0, overflow.joined);
}

function weigh({ state, steady }: Turn, serving: Quality[], strategy: Strategy): void {
  const usual = usualOf(serving);
  const worthOf = (quality: Quality): number => {
    const { recoveredAt = -Infinity } = exitState(state, quality.exit).health;
    const share = RETURN.shares[Math.floor((steady - recoveredAt) / RETURN.stepMs)] ?? 1;
    return WORTH[strategy]({ ...usual, ...measuresOf(quality) }) * quality.exit.upstream.weight * share;
  };
  const most = Math.max(...serving.map(worthOf));
  const wanted = serving.map((quality) => ({
    exit: quality.exit,
    weight: Math.max(1, Math.round((USUAL_WEIGHT * worthOf(quality)) / most)),
  }));
  // Only a measure is noisy. What the profile sets is followed exactly.
  const tolerance = strategy === 'health_score' || strategy === 'weighted_latency' ? TOLERANCE : 0;
  const isOff = wanted.some(
    ({ exit, weight }) =>
      exit.weight === 0 || Math.abs(exit.weight - weight) > tolerance * Math.max(exit.weight, weight, 10),
  );
  if (isOff) for (const { exit, weight } of wanted) exit.weight = weight;
}

/** Only what has been measured often enough to act on. */
function measuresOf({ stats, score, mbps, scoreIsWhole }: Quality): Partial<Measures> {
  const timed = stats.successes >= ENOUGH_SAMPLES;
  return {
    ...(timed && { latencyMs: stats.recentMs }),
    ...(timed && scoreIsWhole && { score: score.total }),
    ...(mbps && { mbps }),
  };
}

/** A new exit is weighed as the pool's average until it has been measured. */
function usualOf(serving: Quality[]): Measures {
  const usual = (name: keyof Measures): number =>
    mean(serving.flatMap((quality) => measuresOf(quality)[name] ?? [])) ?? 1;
  return { score: usual('score'), latencyMs: usual('latencyMs'), mbps: usual('mbps') };
}
