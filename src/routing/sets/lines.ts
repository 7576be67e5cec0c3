/**
 * Splits a rule set's text into its entries. Like mihomo, it reads YAML a line at a time: a parser would take seconds
 * and hundreds of megabytes over the sets that block advertisements, and give up at the first bad line.
 */

/** Numbered from 1. */
export type Line = [number: number, text: string];

const HEADING = /^["']?(payload|rules)["']?[ \t]*:[ \t]*(#.*)?$/im;
const BRACKETED = /^[ \t{]*["']?(?:payload|rules)["']?[ \t]*:\s*\[/im;
const NO_ENTRY = /^(#|\/\/|;|```|---$|\.\.\.$|-$|$)/;
const QUOTED = /^(?:'((?:[^']|'')*)'|("(?:[^"\\]|\\.)*"))\s*(?:#.*)?$/;
const IN_BRACKETS = /\n|#.*|"(?:[^"\\\n]|\\.){0,20000}"|'(?:[^'\n]|''){0,20000}'|\]|[^\s,][^,\]\n]*/g;
export const MAX_LINE_LENGTH = 16_384;

/** Whether the text says that it is a rule set, whatever it holds. */
export function hasHeading(text: string): boolean {
  return HEADING.test(text) || BRACKETED.test(text);
}

export function* linesOf(text: string): Generator<Line, void> {
  const opening = BRACKETED.exec(text);
  if (opening) return yield* inBrackets(text, opening.index + opening[0].length);
  let number = 0;
  for (const [raw] of text.matchAll(/[^\n]*\n?/g)) {
    const line = raw.trim();
    number++;
    if (!NO_ENTRY.test(line) && !HEADING.test(line)) yield [number, valueOf(line.replace(/^-\s+/, ''))];
  }
}

/** `payload: [a, b]`, which JSON is too. */
function* inBrackets(text: string, start: number): Generator<Line, void> {
  let number = text.slice(0, start).split('\n').length;
  for (const [token] of text.slice(start).matchAll(IN_BRACKETS)) {
    if (token === ']') return;
    if (token === '\n') number++;
    else if (!token.startsWith('#')) yield [number, valueOf(token.trim())];
  }
}

/** Without its quotes and its comment. What cannot be unquoted is left for the reader to refuse. */
function valueOf(written: string): string {
  if (written.length > MAX_LINE_LENGTH) return written;
  const [, single, double] = QUOTED.exec(written) ?? [];
  try {
    const value = double ? (JSON.parse(double) as string) : single?.replaceAll("''", "'");
    return (value ?? written.replace(/\s(#|\/\/).*/, '')).trim();
  } catch {
    return written;
  }
}
