import { compilePattern } from '../geosite/pattern.ts';
import type { PoolSettings } from '../profile/sections/pools.ts';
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
