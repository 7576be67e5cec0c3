/** A pool with `prefer: listed` returns to an earlier member as soon as that answers, whatever the limits on optional swaps. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isLive, isStarting } from '../../../cluster/topology/intent.ts';
import { HOUR, MINUTE } from '../../../lib/units.ts';
import { exitsOf, ordinaryPools, poolState, settingsOf, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { startExit } from './exits.ts';
import { answeredLately } from './improve.ts';
import { listedOrder, placeMeter } from './members.ts';
import { unusedMembers } from './ranking.ts';

/** The new exit makes one too many, and then the last in the order drains. */
export function followOrder(turn: Turn): void {
  const { state, now } = turn;
  for (const { name: pool } of ordinaryPools(state)) {
    const back = earlierMembers(state, pool).find(
      (each) => answeredLately(state, pool, each, now) && now >= trustedFrom(turn, pool, each),
    );
    if (!back || exitsOf(state, pool).some(isStarting)) continue;
    const address = state.discovery.addresses.get(back.upstream.id);
    if (!startExit(turn, pool, back, { reason: 'it answers, and is listed earlier', address })) continue;
    const { placement } = poolState(state, pool);
    placement.returns = [...placement.returns.filter(({ at }) => now - at < HOUR), { id: back.upstream.id, at: now }];
  }
}

/** The unused members that come before one of the pool's exits, in order. */
export function earlierMembers(state: State, pool: string): Candidate[] {
  if (settingsOf(state, pool).prefer !== 'listed') return [];
  const placeOf = placeMeter(state.setup, pool);
  const exits = exitsOf(state, pool).filter((exit) => isLive(exit) && !exit.pinned);
  const last = Math.max(0, ...exits.map(({ upstream }) => placeOf(upstream)));
  return unusedMembers(state, pool, listedOrder(state.setup, pool).slice(0, last));
}

/** A server that keeps failing must not take every site there and back each time. */
function trustedFrom({ state, now }: Turn, pool: string, { upstream }: Candidate): number {
  const { failovers } = state.placement;
  const falls = failovers.filter(
    ({ at, from, outcome, ...each }) =>
      each.pool === pool && from.upstream === upstream.id && outcome === 'done' && now - at < HOUR,
  );
  // One that fails its trial has replaced nobody, so it is in no failover.
  const returns = poolState(state, pool).placement.returns.filter(
    ({ id, at }) => id === upstream.id && now - at < HOUR,
  );
  const waitAfter = (times: { at: number }[]): number =>
    times.length < 3 ? 0 : times.at(-1)!.at + MINUTE * 2 ** (times.length - 3);
  return Math.max(waitAfter(falls), waitAfter(returns));
}
