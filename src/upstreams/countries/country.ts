import { COUNTRY_CODES, OFFICIAL_NAMES, OTHER_NAMES } from './names.ts';

const FLAG = /\p{Regional_Indicator}{2}/gu;
const FIRST_FLAG_LETTER = 0x1f1e6;
const ARROW = /→|➡|->|=>/;
/** Channels and domains, whose letters say nothing of the server. */
const HANDLE = /@\w+|\b[\w-]+(?:\.[a-z]{2,})+\b/g;
const TWO_LETTERS = /(?<![\p{sc=Latin}])[a-z]{2}(?![\p{sc=Latin}])/giu;

/** In names these nearly always mean something else: WebSocket, Cloudflare, Telegram, a carrier. */
const JARGON = new Set('ad ai bt cc cf cm cu gg io lb ml ms nf pm pr ps sh sr ss st tg tk tv ws'.split(' '));
const ENGLISH_WORDS = new Set('am as at be by do id in is it la me my no so to'.split(' '));

/** The lower-case code of the country that a name tells of: by flag, else by place name, else by code. */
export function countryOf(fullName: string): string | undefined {
  const name = fullName.slice(0, 200);
  // In "Hong Kong → Japan" traffic leaves from the last stop.
  const lastStop = name.split(ARROW).at(-1) ?? name;
  return firstCountry(lastStop) ?? (lastStop === name ? undefined : firstCountry(name));
}

export function flagOf(code: string): string {
  return String.fromCodePoint(...[...code].map((letter) => FIRST_FLAG_LETTER + letter.charCodeAt(0) - 97));
}

/** The country in a table's cell: its code or its name, or unless `exact`, whatever a server's name may tell it by. */
export function countryIn(cell: string, { exact = false } = {}): string | undefined {
  if (!cell) return undefined;
  const code = cell.toLowerCase().replace(/^uk$/, 'gb');
  if (COUNTRY_CODES.has(code)) return code;
  return (wholeNames ??= indexWholeNames()).get(folded(cell)) ?? (exact ? undefined : countryOf(cell));
}

let wholeNames: Map<string, string> | undefined;

function indexWholeNames(): Map<string, string> {
  const named = ['ru', 'zh-Hans', 'pt', 'es', 'fr', 'de', 'en'].flatMap((locale) => {
    const names = new Intl.DisplayNames(locale, { type: 'region' });
    return [...COUNTRY_CODES].map((code) => [folded(names.of(code.toUpperCase()) ?? code), code] as const);
  });
  return new Map([...named, ...Object.entries(OFFICIAL_NAMES)]);
}

function folded(name: string): string {
  return name
    .slice(0, 200)
    .toLowerCase()
    .replace('&', 'and')
    .normalize('NFD')
    .replace(/[^\p{L}\p{N}]/gu, '');
}

function firstCountry(name: string): string | undefined {
  // China is mostly named as the way in, or as the flag beside Taiwan, so any other country comes first.
  let china: string | undefined;
  for (const code of countriesIn(name)) {
    if (code !== 'cn') return code;
    china = code;
  }
  return china;
}

function* countriesIn(name: string): Generator<string> {
  for (const flag of name.match(FLAG) ?? []) {
    const code = [...flag]
      .map((letter) => String.fromCharCode(97 + Number(letter.codePointAt(0)) - FIRST_FLAG_LETTER))
      .join('');
    // The flag of the US Minor Outlying Islands looks the same as that of the US, and gets picked for it.
    if (COUNTRY_CODES.has(code)) yield code === 'um' ? 'us' : code;
  }
  const text = name.normalize('NFKC').replace(HANDLE, ' ');
  const { pattern, codes } = (places ??= indexPlaces());
  const spaced = text.toLowerCase().replace(/[\s_-]+/g, ' ');
  // Not `matchAll`, which would copy this long pattern for every name.
  for (const place of spaced.match(pattern) ?? []) yield codes.get(place)!; // The pattern is made of its keys.
  for (const { 0: letters, index } of text.matchAll(TWO_LETTERS)) {
    const code = letters.toLowerCase().replace('uk', 'gb');
    if (COUNTRY_CODES.has(code) && readsAsCode(letters, text.slice(0, index), text.slice(index + 2))) yield code;
  }
}

function readsAsCode(letters: string, before: string, after: string): boolean {
  const word = letters.toLowerCase();
  if (JARGON.has(word) || (word === 'cn' && after.startsWith('2'))) return false;
  if (word === 'gb' && /\d ?$/.test(before)) return false;
  if (word === 'us' && /(join|contact|follow|support) $/i.test(before)) return false;
  const numbered = /^[-_ ]?\d/.test(after);
  const inSentence = /[a-z] $/i.test(before) || /^( [a-z]|[.:'])/i.test(after);
  if (letters === letters.toUpperCase()) return !ENGLISH_WORDS.has(word) || !inSentence;
  // Lower case passes only in a label such as `jp-2` or `de_fast`.
  return letters === word && !ENGLISH_WORDS.has(word) && !/\d$/.test(before) && (numbered || (!before && !inSentence));
}

interface PlaceIndex {
  pattern: RegExp;
  codes: Map<string, string>;
}

let places: PlaceIndex | undefined;

function indexPlaces(): PlaceIndex {
  const codes = new Map<string, string>();
  const add = (place: string, code: string): void =>
    void codes.set(place.trim().toLowerCase().replaceAll('-', ' '), code);
  for (const locale of ['en', 'zh-Hans', 'zh-Hant', 'ru']) {
    const names = new Intl.DisplayNames(locale, { type: 'region', fallback: 'none' });
    for (const code of COUNTRY_CODES) add(names.of(code.toUpperCase()) ?? '', code);
  }
  for (const [code, names] of Object.entries(OTHER_NAMES)) for (const place of names.split(',')) add(place, code);
  // Longest first, so that 印度尼西亚 is not read as 印度.
  const all = [...codes.keys()].filter((place) => /^[\p{L} ]+$/u.test(place)).sort((a, b) => b.length - a.length);
  const isHan = (place: string): boolean => /\p{sc=Han}/u.test(place);
  const words = all.filter((place) => !isHan(place)).join('|');
  return { codes, pattern: new RegExp(`${all.filter(isHan).join('|')}|(?<![a-zа-я])(?:${words})(?![a-zа-я])`, 'g') };
}
