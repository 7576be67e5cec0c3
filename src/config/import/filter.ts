/** Turns Clash's filters, which are .NET patterns and often look ahead, into patterns that match in linear time. */
import { compilePattern } from '../../routing/lists/pattern.ts';
import type { Part } from './clash-file.ts';

/** A name fits when it has every wanted pattern and no unwanted one. Patterns mind case, unless they say otherwise. */
export interface NameClause {
  wanted: string[];
  unwanted: string[];
}

/** Any clause is enough. Clash lists the servers of the first one first. */
export type Filter = NameClause[];

const EVERY_NAME: Filter = [{ wanted: [], unwanted: [] }];
const MAX_CLAUSES = 32;
const MAX_LENGTH = 4000;
const TOKEN = /\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|./gsu;
const ONE_CHARACTER = String.raw`\\[dws.-]|[^\\()[\]|.^$*+?]`;
const CHARACTERS = String.raw`\[(?!\^)((?:\\.|[^\]\\])+)\]|((?:${ONE_CHARACTER})(?:\|(?:${ONE_CHARACTER}))*)`;
const NOT_AFTER = new RegExp(String.raw`(?<=^|[(|]|\(\?:|\(\?i\)|\.\*)\(\?<!(?:${CHARACTERS})\)`, 'gu');
const NOT_BEFORE = new RegExp(String.raw`\(\?!(?:${CHARACTERS})\)(?=$|[)|]|\.\*)`, 'gu');

/** The `filter` and `exclude-filter` of a group or a provider. */
export function filtersOf(part: Part): { taken: Filter; kept: Filter } {
  const read = (key: string, apply: (filter: Filter) => Filter, beside: Filter): Filter => {
    const source = part.text(key);
    if (source === undefined) return EVERY_NAME;
    const outcome = { isExact: true };
    try {
      if (source.length > MAX_LENGTH) throw new Error('too long');
      const filter = apply(source.split('`').flatMap((pattern) => clausesOf(inGoSyntax(pattern), outcome)));
      const together = both(beside, filter);
      const patterns = [...filter.flatMap(({ wanted }) => wanted), ...together.flatMap(patternsOf)];
      for (const pattern of patterns) compilePattern(pattern.replace(/^!/, ''));
      if (!outcome.isExact || together.some(({ wanted }) => wanted.length > 2))
        part.note(key, 'may choose other servers than in Clash: part of its lookaround is left out');
      return filter;
    } catch {
      return (
        part.note(
          key,
          'is left out, so it keeps no server out: it is too long, or not a pattern that exitpool can read',
        ) ?? EVERY_NAME
      );
    }
  };
  const taken = read('filter', (filter) => filter, EVERY_NAME);
  return { taken, kept: read('exclude-filter', opposite, taken) };
}

export function both(first: Filter, second: Filter): Filter {
  if (first.length * second.length > MAX_CLAUSES) throw new Error('too many alternatives');
  return first.flatMap((a) =>
    second.map((b) => ({ wanted: [...a.wanted, ...b.wanted], unwanted: [...a.unwanted, ...b.unwanted] })),
  );
}

function opposite(filter: Filter): Filter {
  const failing = ({ wanted, unwanted }: NameClause): Filter => [
    ...wanted.map((pattern) => ({ wanted: [], unwanted: [pattern] })),
    ...unwanted.map((pattern) => ({ wanted: [pattern], unwanted: [] })),
  ];
  return filter.map(failing).reduce(both, EVERY_NAME);
}

export function fits({ wanted, unwanted }: NameClause, name: string): boolean {
  const has = (pattern: string): boolean => compilePattern(pattern).test(name);
  return wanted.every(has) && !unwanted.some(has);
}

/** The clause as the `name` of a `match`, which ignores case unless told, and takes any one of its patterns. */
export function patternsOf({ wanted: [first, second], unwanted }: NameClause): string[] {
  const together = second === undefined ? first : `(?:${first}).*(?:${second})|(?:${second}).*(?:${first})`;
  const cased = (pattern: string): string => {
    if (pattern.startsWith('(?i)')) return pattern.slice('(?i)'.length).replace(/^!/, '\\!');
    return pattern.toLowerCase() === pattern.toUpperCase() ? pattern.replace(/^!/, '\\!') : `(?-i)${pattern}`;
  };
  // The profile drops an empty value.
  const written = (pattern: string): string => cased(pattern) || '^';
  return [...(together === undefined ? [] : [written(together)]), ...unwanted.map((each) => `!${written(each)}`)];
}

function inGoSyntax(pattern: string): string {
  return pattern
    .replace(/^\(\?u\)/, '')
    .replace(/\\u([\da-f]{4})|\(\?<\w+>|\\./gi, (whole, code?: string) =>
      code ? `\\x{${code}}` : whole.startsWith('(') ? '(?:' : whole,
    );
}

function clausesOf(pattern: string, outcome: { isExact: boolean }): Filter {
  if (!/\(\?<?[=!]/.test(pattern)) return [{ wanted: [pattern], unwanted: [] }];
  const branches: string[][] = [[]];
  for (const piece of piecesOf(pattern)) {
    if (piece === '|') branches.push([]);
    else branches.at(-1)?.push(piece);
  }
  let flags = '';
  return branches.map((pieces) => {
    const clause = clauseOf(pieces, flags, outcome);
    if (pieces.includes('(?i)')) flags = '(?i)';
    return clause;
  });
}

/** Reads the usual shapes: `^(?=.*A)(?!.*B).*C` and `(?=.*A)^((?!B).)*$`. */
function clauseOf(pieces: string[], inherited: string, outcome: { isExact: boolean }): NameClause {
  const length = [...pieces, ''].findIndex((piece) => !/^(\^$|\(\?i\)$|\(\?[=!])/.test(piece));
  const opening = pieces.slice(0, length);
  const isAnchored = opening.includes('^');
  const clause: NameClause = { wanted: [], unwanted: [] };
  let flags = inherited;
  const add = (list: string[], body: string): void => void list.push(flags + withoutLookaround(body, outcome));
  const fromStart = (body: string): string => {
    if (/^\.\*(?!\+)/.test(body) && !piecesOf(body).includes('|')) return body.replace(/^\.\*\??/, '');
    return isAnchored ? `^(?:${body})` : body;
  };
  for (const piece of opening) {
    if (piece === '(?i)') flags = piece;
    else if (piece.startsWith('(?=')) add(clause.wanted, fromStart(piece.slice(3, -1)));
    else if (piece.startsWith('(?!')) add(clause.unwanted, fromStart(piece.slice(3, -1)));
  }
  const rest = pieces.slice(length).join('');
  const [, never] = /^\((?:\?:)?\(\?!(.*)\)\.\)[*+]\$$/s.exec(rest) ?? [];
  if (never !== undefined) add(clause.unwanted, never);
  else if (!/^(\.[*+]\$?)?$/.test(rest)) add(clause.wanted, fromStart(rest));
  // Without the anchor, Clash would try again from further on in the name.
  if (!isAnchored && clause.unwanted.length > 0) outcome.isExact = false;
  return clause;
}

/** At the edge of a word, "not beside these characters" is "beside another, or at the end". */
function withoutLookaround(pattern: string, outcome: { isExact: boolean }): string {
  const others = (set?: string, listed = ''): string =>
    `[^${set ?? listed.replace(/\||(?<!\\)(-)/g, (_, dash) => (dash ? '\\-' : ''))}]`;
  const edged = pattern
    .replace(NOT_AFTER, (_, set?: string, listed?: string) => `(?:^|${others(set, listed)})`)
    .replace(NOT_BEFORE, (_, set?: string, listed?: string) => `(?:$|${others(set, listed)})`);
  const stripped = (text: string): string =>
    piecesOf(text)
      .map((piece) => {
        if (!/^\(\?<?[=!]/.test(piece)) return piece.startsWith('(') ? `(${stripped(piece.slice(1, -1))})` : piece;
        outcome.isExact = false;
        return '';
      })
      .join('');
  return /\(\?<?[=!]/.test(edged) ? stripped(edged) : edged;
}

/** Each outermost group is one piece. */
function piecesOf(pattern: string): string[] {
  const pieces: string[] = [];
  let depth = 0;
  for (const [token] of pattern.matchAll(TOKEN)) {
    if (depth === 0) pieces.push(token);
    else pieces[pieces.length - 1] += token;
    depth += Number(token === '(') - Number(token === ')');
    if (depth < 0) break;
  }
  if (depth !== 0) throw new Error('its brackets do not pair');
  return pieces;
}
