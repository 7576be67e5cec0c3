/** Regular expressions as the cores read them: Go's syntax, matched in linear time. */
import { createRequire } from 'node:module';
import type * as Re2 from 're2js';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { printable } from '../../lib/text.ts';

export interface Pattern {
  /** Whether it matches anywhere in the text. */
  test(text: string): boolean;
}

interface Compiled extends Pattern {
  /** Its size once repeats are written out. */
  steps: number;
}

const MAX_LENGTH = 2000;
const MAX_STEPS = 10_000;
const MAX_CACHED = 2000;
/** A step takes some 200 bytes, and a pattern of a dozen characters may have thousands. */
export const MAX_STEPS_IN_ALL = 500_000;
/** Each version of Go knows other Unicode classes. All know these. */
const PORTABLE_CLASS =
  /^\^?(L[lmotu]?|M[cen]?|N[dlo]?|P[cdefios]?|S[ckmo]?|Z[lps]?|C[cfos]?|Any|Arabic|Cyrillic|Greek|Han|Hangul|Hebrew|Hiragana|Katakana|Latin|Thai)$/;
/** Quoted text, a Unicode class, another escape, a bracket expression, or the start of a named group. */
const TOKENS = /\\Q.*?(?:\\E|$)|\\[pP]\{([^}]*)\}|\\.|\[:\^?\w+:\]|\[\^?\]?|\]|\(\?<(?![=!])/gs;
/** An escape, a bracket expression or one character, and then whatever repeats it. */
const ATOMS = /(\\.|\[\^?\]?(?:\\.|[^\]])*\]|.)((?:[?*+]|\{[\d,]*\})*)/gs;

const require = createRequire(import.meta.url);
const cache = new Map<string, Compiled>();
let cachedSteps = 0;

export function compilePattern(source: string, { ignoreCase = false }: { ignoreCase?: boolean } = {}): Compiled {
  if (cache.size > MAX_CACHED || cachedSteps > MAX_STEPS_IN_ALL) {
    cache.clear();
    cachedSteps = 0;
  }
  return getOrInsert(cache, `${ignoreCase ? 'i' : '-'}${source}`, () => {
    const pattern = compile(source, ignoreCase);
    cachedSteps += pattern.steps;
    return pattern;
  });
}

/** The longest text, in lower case, that every match must hold. When in doubt, it is empty. */
export function requiredText(source: string): string {
  if (/\\[QxpP\d]|\[:|\(\?[\w-]*\)[?*+{]/.test(source)) return '';
  const runs = [''];
  let depth = 0;
  for (const [, atom = '', repeats] of source.matchAll(ATOMS)) {
    if (atom === '|' && depth === 0) return '';
    depth += Number(atom === '(') - Number(atom === ')');
    if (depth === 0 && !repeats && /^([\w-]|\\[.-])$/.test(atom)) runs[runs.length - 1] += atom.slice(-1);
    else runs.push('');
  }
  return runs.reduce((longest, run) => (run.length > longest.length ? run : longest)).toLowerCase();
}

function compile(source: string, ignoreCase: boolean): Compiled {
  try {
    if (source.length > MAX_LENGTH) throw new Error(`it is longer than the limit of ${MAX_LENGTH} characters`);
    refuseNewerSyntax(source);
    const { RE2JS } = require('re2js') as typeof Re2;
    const compiled = RE2JS.compile(source, ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
    if (compiled.programSize() > MAX_STEPS) throw new Error('it repeats too much');
    return { test: (text) => compiled.matcher(text).find(), steps: compiled.programSize() };
  } catch (error) {
    const cause = messageOf(error).replace(/^error parsing regexp: /, '');
    const hint = /\(\?<?[=!]|\\[1-9]/.test(source) ? " (Go's syntax has no lookaround or backreferences)" : '';
    throw new ExitpoolError('bad_input', `not a valid regular expression: ${printable(cause.slice(0, 200))}${hint}`);
  }
}

/** v2ray 4 is built with an older Go, and does not start with a pattern that it cannot read. */
function refuseNewerSyntax(source: string): void {
  let inBrackets = false;
  for (const [token, unicodeClass] of source.matchAll(TOKENS)) {
    if (unicodeClass !== undefined && !PORTABLE_CLASS.test(unicodeClass))
      throw new Error(`not every core knows the class ${token}`);
    if (token === '(?<' && !inBrackets) throw new Error('write a named group as (?P<name>...)');
    if (token.endsWith(']') && inBrackets) inBrackets = token.startsWith('[:') || token.startsWith('\\');
    else if (/^\[(?!:)/.test(token)) inBrackets = true;
  }
}
