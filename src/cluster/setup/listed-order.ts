import type { PoolSettings } from '../../config/profile/sections/pools.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import { alternativeTest, namesOf, unescaped } from '../../upstreams/matching.ts';

/** A pool's members in the order of its matches, then of each one's `upstream`, then as they are given. */
export function inListedOrder<Member extends { upstream: ListedUpstream }>(
  { match }: Pick<PoolSettings, 'match'>,
  members: readonly Member[],
): Member[] {
  if (!match) return [...members];
  const ordered = match.anyOf.flatMap((alternative) => {
    const fits = alternativeTest(alternative);
    const places = new Map(alternative.upstream?.map((name, place) => [unescaped(name), place] as const).reverse());
    const placeOf = ({ upstream }: Member): number =>
      Math.min(...namesOf(upstream).map((name) => places.get(name) ?? Number.MAX_SAFE_INTEGER));
    return members.filter(({ upstream }) => fits(upstream)).sort((a, b) => placeOf(a) - placeOf(b));
  });
  return [...new Set(ordered)];
}
