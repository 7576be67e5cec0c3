import { isNegated, type Alternative } from '../../config/profile/sections/match.ts';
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

type Test = (upstream: ListedUpstream) => boolean;

const namesOf = ({ name, otherNames = [] }: ListedUpstream): string[] => [name, ...otherNames];

/** One of the plain values must hold, unless there are only those after a `!`. None of those may. */
function keyTest(
  values: readonly string[] | undefined,
  takes: (values: string[]) => Test,
  leavesOut: (values: string[]) => Test = takes,
): Test[] {
  if (!values) return [];
  const wanted = values.filter((value) => !isNegated(value));
  const unwanted = values.filter(isNegated).map((value) => value.slice(1));
  if (unwanted.length === 0) return [takes(wanted)];
  const isLeftOut = leavesOut(unwanted);
  return [...(wanted.length > 0 ? [takes(wanted)] : []), (upstream) => !isLeftOut(upstream)];
}

function among(traitsOf: (upstream: ListedUpstream) => readonly string[]): (values: string[]) => Test {
  return (values) => {
    const set = new Set(values);
    return (upstream) => traitsOf(upstream).some((trait) => set.has(trait));
  };
}

function fitting(textsOf: (upstream: ListedUpstream) => string[]): (patterns: string[]) => Test {
  return (patterns) => {
    const compiled = patterns.map(namePattern);
    return (upstream) => textsOf(upstream).some((text) => compiled.some((pattern) => pattern.test(text)));
  };
}

const inCountry = among(({ country }) => [country ?? '']);
const ofProtocol = among(({ protocol }) => [protocol]);
const listedBy = among(({ subscriptions }) => subscriptions);
const shownAs = fitting(({ name }) => [name]);
const listedAs = fitting(namesOf);

/** Every key must hold. */
function alternativeTest({ country, protocol, subscription, upstream, name, exclude }: Alternative): Test {
  const negated = (values?: readonly string[]): string[] | undefined =>
    values?.length ? values.map((value) => `!${value}`) : undefined;
  const tests = [
    ...keyTest(country, inCountry),
    ...keyTest(protocol, ofProtocol),
    ...keyTest(subscription, listedBy),
    ...keyTest(upstream, among(namesOf)),
    ...keyTest(name, shownAs, listedAs),
    ...keyTest(negated(exclude?.flatMap(countriesIn)), inCountry),
    ...keyTest(negated(exclude), listedAs),
  ];
  return (candidate) => tests.every((test) => test(candidate));
}

/** Tells whether an upstream belongs in a pool. */
export function memberTest({ match }: Pick<PoolSettings, 'match'>): Test {
  const tests = match?.anyOf.map(alternativeTest);
  return (upstream) => tests?.some((test) => test(upstream)) ?? true;
}

/** A pool's members in the order of its matches, then of each one's `upstream`, then as they are given. */
export function inListedOrder<Member extends { upstream: ListedUpstream }>(
  { match }: Pick<PoolSettings, 'match'>,
  members: readonly Member[],
): Member[] {
  if (!match) return [...members];
  const ordered = match.anyOf.flatMap((alternative) => {
    const fits = alternativeTest(alternative);
    const places = new Map(alternative.upstream?.map((name, place) => [name, place] as const).reverse());
    const placeOf = ({ upstream }: Member): number =>
      Math.min(...namesOf(upstream).map((name) => places.get(name) ?? Number.MAX_SAFE_INTEGER));
    return members.filter(({ upstream }) => fits(upstream)).sort((a, b) => placeOf(a) - placeOf(b));
  });
  return [...new Set(ordered)];
}
