import { isDown, isLive } from '../../../cluster/topology/intent.ts';
import { standInFor } from '../../../cluster/topology/fallback.ts';
import { isQuarantined } from '../health/record.ts';
import { recordOf, type Snapshot } from '../state.ts';
import { poolsTaking } from './lookup.ts';

/** What it costs to take an upstream out of these pools, where they have no other that is thought to work. */
export function lastServerWarning(
  state: Snapshot,
  id: string,
  now: number,
  pools = poolsTaking(state, id),
): string | undefined {
  const { setup, intent, overrides } = state;
  const works = (pool: string, other: string): boolean => {
    const exits = intent.exits.filter((exit) => exit.pool === pool && exit.upstream.id === other);
    // One that rests after a drain serves on in its other pools.
    if (exits.some(isLive)) return true;
    return !overrides.bans.has(other) && !exits.some(isDown) && !isQuarantined(recordOf(state, pool, other), now);
  };
  const remaining = intent.exits.filter(({ upstream }) => upstream.id !== id);
  const warnings = pools
    .filter((pool) => !setup.members.get(pool)?.some(({ upstream }) => upstream.id !== id && works(pool, upstream.id)))
    .map((pool) => {
      const standIn = standInFor(setup.config, pool, { ...intent, exits: remaining });
      return `${pool} has no other working server, so its new connections ${standIn ? 'go to its fallback' : 'fail'}`;
    });
  return warnings.length > 0 ? warnings.join('; ') : undefined;
}
