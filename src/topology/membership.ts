import { compilePattern } from '../geosite/pattern.ts';
import type { Profile } from '../profile/profile.ts';
import { REGION, type PoolSettings } from '../profile/sections/pools.ts';
import { remoteness } from '../upstream/geography.ts';
import type { ListedUpstream } from '../upstream/listed.ts';

/** Tells whether an upstream belongs in a pool: every key of `match` must hold, and any one of its values. */
export function memberTest({ match }: PoolSettings): (upstream: ListedUpstream) => boolean {
  const anyOf = (patterns: string[] | undefined, otherwise: boolean): ((name: string) => boolean) => {
    const compiled = patterns?.map((pattern) => compilePattern(pattern, { ignoreCase: true }));
    return (name) => compiled?.some((pattern) => pattern.test(name)) ?? otherwise;
  };
  const [named, excluded] = [anyOf(match?.name, true), anyOf(match?.exclude, false)];
  return ({ name, country, protocol, subscriptions }) =>
    (match?.country?.includes(country ?? '') ?? true) &&
    (match?.protocol?.includes(protocol) ?? true) &&
    (match?.subscription?.some((each) => subscriptions.includes(each)) ?? true) &&
    named(name) &&
    !excluded(name);
}

/** The pools that stand in while this one is empty, in order. `region` is every other country's pool, nearest first. */
export function fallbacksOf({ pools }: Profile, name: string): string[] {
  const { fallback = [], match } = pools[name] ?? {};
  const distanceTo = (other: string): number =>
    Math.min(
      ...(match?.country ?? []).flatMap((from) =>
        (pools[other]?.match?.country ?? []).map((to) => remoteness(from, to)),
      ),
    );
  const nearest = Object.keys(pools)
    .filter((other) => other !== name && distanceTo(other) < Infinity)
    .sort((a, b) => distanceTo(a) - distanceTo(b));
  return [...new Set(fallback.flatMap((each) => (each === REGION ? nearest : each)))];
}
