import type { PoolSettings } from '../../config/profile/sections/pools.ts';
import { compilePattern, type Pattern } from '../../routing/lists/pattern.ts';
import { countryOf } from '../../upstreams/countries/country.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';

/** Words, flags, anchors and `|`. With nothing that repeats, JavaScript's engine is as safe as Go's, and far quicker. */
const PLAIN_PATTERN = /^[\p{L}\p{N}\p{Regional_Indicator} _|^$-]+$/u;

function namePattern(source: string): Pattern {
  return PLAIN_PATTERN.test(source) ? new RegExp(source, 'iu') : compilePattern(source, { ignoreCase: true });
}

/** `HK` means 🇭🇰 and 香港 too. But `GB` is what people write to leave out notices of data left. */
function countriesIn(pattern: string): string[] {
  const codes = pattern.split(/[|()]/).filter((word) => /^(?!gb)[a-z]{2}$/i.test(word));
  return codes.flatMap((code) => countryOf(code.toUpperCase()) ?? []);
}

/** Tells whether an upstream belongs in a pool: every key of `match` must hold, and any one of its values. */
export function memberTest({ match }: PoolSettings): (upstream: ListedUpstream) => boolean {
  const anyOf = (patterns: readonly string[] | undefined, otherwise: boolean): ((name: string) => boolean) => {
    const compiled = patterns?.map(namePattern);
    return (name) => compiled?.some((pattern) => pattern.test(name)) ?? otherwise;
  };
  const [named, excluded] = [anyOf(match?.name, true), anyOf(match?.exclude, false)];
  const excludedCountries = match?.exclude?.flatMap(countriesIn) ?? [];
  return ({ name, otherNames, country, protocol, subscriptions }) =>
    (match?.country?.includes(country ?? '') ?? true) &&
    (match?.protocol?.includes(protocol) ?? true) &&
    (match?.subscription?.some((each) => subscriptions.includes(each)) ?? true) &&
    named(name) &&
    !excludedCountries.includes(country ?? '') &&
    !excluded(name) &&
    !otherNames?.some(excluded);
}
