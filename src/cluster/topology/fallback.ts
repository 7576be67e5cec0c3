import type { Config } from '../../config/config.ts';
import { endOf, withoutPointing, type Pointers } from '../../config/pointers.ts';
import { REGION, takesNoServer } from '../../config/profile/sections/pools.ts';
import { DIRECT, isWayOut } from '../../routing/rule.ts';
import { remoteness } from '../../upstreams/countries/geography.ts';
import { isLive, type Exit } from './intent.ts';

/** What stands in for a pool while it is empty. */
export interface Fallback {
  /** Pools' names in order, with `REGION` where the neighbours come. */
  order: readonly string[];
  /** The pools that are of no one country, whose exits may be neighbours. */
  mixedPools: readonly string[];
  /** The ids of their exits in the nearest country, unless a country's own pool has a nearer exit. */
  neighbours: readonly string[];
  /** `direct` or `reject`, where a pool in the list leads there. */
  otherwise?: string;
}

export function fallbackOf({ pools }: Config, name: string, exits: readonly Exit[], pointers: Pointers = {}): Fallback {
  const { match } = pools[name] ?? {};
  const ends = endsOfFallback(pools, name, pointers, new Set([name]));
  const otherwise = ends.find(isWayOut);
  const fallback = otherwise ? ends.slice(0, ends.indexOf(otherwise)) : ends;
  if (!fallback.includes(REGION)) return { order: fallback, mixedPools: [], neighbours: [], otherwise };
  const distanceTo = (countries: readonly string[] = []): number =>
    Math.min(...(match?.country ?? []).flatMap((from) => countries.map((to) => remoteness(from, to))));
  const countriesOf = (pool: string): readonly string[] | undefined => pools[pool]?.match?.country;
  const others = Object.entries(withoutPointing(pools, pointers)).flatMap(([other, settings]) =>
    other === name || takesNoServer(settings) ? [] : other,
  );
  const mixedPools = others.filter((other) => !countriesOf(other));
  const countryPools = others
    .filter((other) => !mixedPools.includes(other))
    .sort((a, b) => distanceTo(countriesOf(a)) - distanceTo(countriesOf(b)));

  // Another pool's exits in this one's country are likely the same servers, and so dead too.
  const abroad = exits
    .filter((exit) => isLive(exit) && others.includes(exit.pool))
    .flatMap((exit) => (exit.upstream.country ? { exit, distance: distanceTo([exit.upstream.country]) } : []))
    .filter(({ distance }) => distance > 0);
  const least = Math.min(...abroad.map(({ distance }) => distance));
  const nearest = abroad.filter(({ distance }) => distance === least).map(({ exit }) => exit);
  const neighbours = nearest.every(({ pool }) => mixedPools.includes(pool)) ? nearest.map(({ id }) => id) : [];
  const region = [...(mixedPools.length > 0 ? [REGION] : []), ...countryPools];
  const order = [...new Set(fallback.flatMap((each) => (each === REGION ? region : each)))];
  return { order, mixedPools, neighbours, otherwise };
}

/** A pool that points counts as where it leads, and one that takes no server as its own fallback. */
function endsOfFallback(pools: Config['pools'], name: string, pointers: Pointers, seen: Set<string>): string[] {
  return (pools[name]?.fallback ?? []).flatMap((each) => {
    const end = endOf(pointers, each);
    if (seen.has(end)) return [];
    seen.add(end);
    return takesNoServer(pools[end] ?? {}) ? endsOfFallback(pools, end, pointers, seen) : end;
  });
}

/** The first in a pool's fallback that has an exit up, or else `direct` if it leads there. */
export function standInFor(
  config: Config,
  name: string,
  { exits, pointers }: { exits: readonly Exit[]; pointers?: Pointers },
): string | undefined {
  const { order, neighbours, otherwise } = fallbackOf(config, name, exits, pointers);
  const up = order.find((each) =>
    each === REGION ? neighbours.length > 0 : exits.some((exit) => exit.pool === each && isLive(exit)),
  );
  return up ?? (otherwise === DIRECT ? DIRECT : undefined);
}
