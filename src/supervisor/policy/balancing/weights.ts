import type { Strategy } from '../../../config/sections/pools.ts';
import { mean } from '../../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { qualitiesOf, type Quality } from '../health/quality.ts';
import { ENOUGH_SAMPLES } from '../health/record.ts';
import { setStatus } from '../placement/exits.ts';
import { isLive, memoryOf, vitalsOf } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
import { select } from './strategies.ts';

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
  for (const exit of state.intent.exits) if (!isLive(exit)) exit.weight = 0;
  for (const { name: pool, strategy } of state.intent.pools) {
    const live = qualitiesOf(state, pool).filter(({ exit }) => isLive(exit));
    const { standby, reinforcements } = select(live, state.setup.config.pools[pool]!);
    const joined = reinforce(
      turn,
      pool,
      live.filter((quality) => !standby.has(quality)),
      reinforcements,
    );
    for (const quality of live) {
      const { exit } = quality;
      const reason = joined.includes(quality) ? undefined : standby.get(quality);
      if (reason && exit.status === 'running') tell(turn, pool, `${label(exit)} stands by: ${reason}`);
      if (!reason && exit.status === 'standby')
        tell(
          turn,
          pool,
          `${label(exit)} serves: ${joined.includes(quality) ? 'the others are near their measured speed' : 'it is now among the best that are up'}`,
        );
      setStatus(turn, exit, reason ? 'standby' : 'running');
      if (reason) exit.weight = 0;
    }
    weigh(
      turn,
      live.filter(({ exit }) => exit.status === 'running'),
      strategy,
    );
  }
}

/** How many of the slow exits have to help out. */
function reinforce({ state, now }: Turn, pool: string, serving: Quality[], waiting: Quality[]): Quality[] {
  const { overflow } = memoryOf(state, pool);
  const capacity = (count: number): number =>
    [...serving, ...waiting.slice(0, count)].reduce(
      (sum, { exit }) => sum + (state.speeds.get(exit.upstream.id)?.latest.mbps ?? Infinity),
      0,
    );
  const flowing = [...serving, ...waiting].reduce((sum, { exit }) => sum + vitalsOf(state, exit).mbps, 0);
  overflow.joined = Math.min(overflow.joined, waiting.length);
  if (
    overflow.joined < waiting.length &&
    flowing >= FULL.joinAt * capacity(overflow.joined) &&
    now - overflow.joinedAt >= FULL.joinEveryMs
  ) {
    Object.assign(overflow, { joined: overflow.joined + 1, joinedAt: now, neededAt: now });
  } else if (overflow.joined > 0 && flowing >= FULL.leaveAt * capacity(overflow.joined - 1)) {
    overflow.neededAt = now;
  } else if (now - overflow.neededAt >= FULL.stayMs) {
    overflow.joined = 0;
  }
  return waiting.slice(0, overflow.joined);
}

function weigh({ state, now }: Turn, serving: Quality[], strategy: Strategy): void {
  const usual = usualOf(serving);
  const worths = serving.map((quality) => {
    const step = Math.floor((now - (vitalsOf(state, quality.exit).recoveredAt ?? -Infinity)) / RETURN.stepMs);
    return (
      WORTH[strategy]({ ...usual, ...measuresOf(quality) }) * quality.exit.upstream.weight * (RETURN.shares[step] ?? 1)
    );
  });
  const wanted = worths.map((worth) => Math.max(1, Math.round((USUAL_WEIGHT * worth) / Math.max(...worths))));
  // Only a measure is noisy. What the profile sets is followed exactly.
  const tolerance = strategy === 'health_score' || strategy === 'weighted_latency' ? TOLERANCE : 0;
  const isOff = ({ exit }: Quality, index: number): boolean =>
    exit.weight === 0 || Math.abs(exit.weight - wanted[index]!) > tolerance * Math.max(exit.weight, wanted[index]!, 10);
  if (serving.some(isOff)) for (const [index, { exit }] of serving.entries()) exit.weight = wanted[index]!;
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
