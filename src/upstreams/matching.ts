/** What a `match` in the profile means. */
import { compilePattern, type Pattern } from '../routing/lists/pattern.ts';
import { countryOf } from './countries/country.ts';
import type { ListedUpstream } from './listed.ts';
import type { Upstream } from './upstream.ts';

export type Alternative = Partial<
  Record<'country' | 'name' | 'exclude' | 'upstream' | 'subscription' | 'protocol', readonly string[]>
>;

export interface Match {
  /** An upstream that fits any of these is taken. */
  anyOf: readonly Alternative[];
  /** The countries that it keeps to, if it names them. */
  country?: readonly string[];
}

type Traits = Pick<ListedUpstream, 'name' | 'otherNames' | 'isNamesake' | 'country' | 'protocol' | 'subscriptions'>;

export const isNegated = (value: string): boolean => value.startsWith('!');
/** A name that itself starts with `!` is written with `\!`. */
export const escaped = (name: string): string => name.replace(/^\\*!/, '\\$&');
export const unescaped = (value: string): string => value.replace(/^\\(?=\\*!)/, '');

/** Words, flags, anchors and `|`. With nothing that repeats, JavaScript's engine is as safe as Go's, and far quicker. */
const PLAIN_PATTERN = /^[\p{L}\p{N}\p{Regional_Indicator} _|^$-]+$/u;

function namePattern(source: string): Pattern {
  const words = source.replace(/^\(\?-i\)/, '');
  if (!PLAIN_PATTERN.test(words)) return compilePattern(source, { ignoreCase: true });
  return new RegExp(words, words === source ? 'iu' : 'u');
}

/** `HK` means 🇭🇰 and 香港 too. But `GB` is what people write to leave out notices of data left. */
function countriesIn(pattern: string): string[] {
  const codes = pattern.split(/[|()]/).filter((word) => /^(?!gb)[a-z]{2}$/i.test(word));
  return codes.flatMap((code) => countryOf(code.toUpperCase()) ?? []);
}

type Test = (upstream: Traits) => boolean;

export const namesOf = ({ name, otherNames = [] }: Traits): string[] => [name, ...otherNames];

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

function among(traitsOf: (upstream: Traits) => readonly string[]): (values: string[]) => Test {
  return (values) => {
    const set = new Set(values.map(unescaped));
    return (upstream) => traitsOf(upstream).some((trait) => set.has(trait));
  };
}

function fitting(textsOf: (upstream: Traits) => string[]): (patterns: string[]) => Test {
  return (patterns) => {
    const compiled = patterns.map(namePattern);
    return (upstream) => textsOf(upstream).some((text) => compiled.some((pattern) => pattern.test(text)));
  };
}

const inCountry = among(({ country }) => [country ?? '']);
const ofProtocol = among(({ protocol }) => [protocol]);
const listedBy = among(({ subscriptions }) => subscriptions);
const called = among((upstream) => (upstream.isNamesake ? [] : namesOf(upstream)));
const shownAs = fitting(({ name }) => [name]);
const listedAs = fitting(namesOf);

/** A provider may list one server several times, and a Clash group's filter judges each entry by itself. */
function byAnyOneName(tests: Test[]): Test[] {
  return [(upstream) => namesOf(upstream).some((name) => tests.every((test) => test({ ...upstream, name })))];
}

/** Every key must hold. */
export function alternativeTest({ country, protocol, subscription, upstream, name, exclude }: Alternative): Test {
  const negated = (values?: readonly string[]): string[] | undefined =>
    values?.length ? values.map((value) => `!${value}`) : undefined;
  const tests = [
    ...keyTest(country, inCountry),
    ...keyTest(protocol, ofProtocol),
    ...keyTest(subscription, listedBy),
    ...keyTest(upstream, called),
    ...(subscription ? byAnyOneName(keyTest(name, shownAs)) : keyTest(name, shownAs, listedAs)),
    ...keyTest(negated(exclude?.flatMap(countriesIn)), inCountry),
    ...keyTest(negated(exclude), listedAs),
  ];
  return (candidate) => tests.every((test) => test(candidate));
}

/** Without a match, every upstream is taken. */
export function matchTest(match?: Match): Test {
  const tests = match?.anyOf.map(alternativeTest);
  return (upstream) => tests?.some((test) => test(upstream)) ?? true;
}

/** Those of a subscription's servers that its own `match` takes. */
export function keptBy(
  { name: subscription, match, country }: { name: string; match?: Match; country?: string },
  all: Upstream[],
): Upstream[] {
  if (!match) return all;
  const isKept = matchTest(match);
  return all.filter(({ name, label = '', protocol, country: listed }) =>
    isKept({
      name: name || label,
      protocol,
      country: country?.toLowerCase() ?? listed ?? countryOf(name),
      subscriptions: [subscription],
    }),
  );
}
