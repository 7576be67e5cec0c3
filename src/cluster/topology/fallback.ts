import type { Config } from '../../config/config.ts';
import { REGION } from '../../config/profile/sections/pools.ts';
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
}

export function fallbackOf({ pools }: Config, name: string, exits: readonly Exit[]): Fallback {
  const { fallback = [], match } = pools[name] ?? {};
  if (!fallback.includes(REGION)) return { order: fallback, mixedPools: [], neighbours: [] };
  const distanceTo = (countries: readonly string[] = []): number =>
    Math.min(...(match?.country ?? []).flatMap((from) => countries.map((to) => remoteness(from, to))));
  const countriesOf = (pool: string): readonly string[] | undefined => pools[pool]?.match?.country;
  const others = Object.keys(pools).filter((other) => other !== name);
  const mixedPools = others.filter((other) => !countriesOf(other));
  const countryPools = others
    .filter((other) => !mixedPools.includes(other))
    .sort((a, b) => distanceTo(countriesOf(a)) - distanceTo(countriesOf(b)));

  // Another pool's exits in this one's country are likely the same servers, and so dead too.
  const abroad = exits
    .filter((exit) => isLive(exit) && others.includes(exit.pool))
    .flatMap((exit) => (exit.upstream.country ? { exit, distance: distanceTo([exit.upstream.country]) } : []))
    .filter(({ distance }) => distance > 0);
  const nearest = abroad
    .filter(({ distance }) => distance === Math.min(...abroad.map((each) => each.distance)))
    .map(({ exit }) => exit);
  const neighbours = nearest.every(({ pool }) => mixedPools.includes(pool)) ? nearest.map(({ id }) => id) : [];
  const region = [...(mixedPools.length > 0 ? [REGION] : []), ...countryPools];
  return { order: [...new Set(fallback.flatMap((each) => (each === REGION ? region : each)))], mixedPools, neighbours };
}

/** The first in a pool's fallback that has an exit up. */
export function standInFor(config: Config, name: string, exits: readonly Exit[]): string | undefined {
  const { order, neighbours } = fallbackOf(config, name, exits);
  return order.find((each) =>
    each === REGION ? neighbours.length > 0 : exits.some((exit) => exit.pool === each && isLive(exit)),
  );
}
