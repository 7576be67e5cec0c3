/** A vendor's list as a spreadsheet saves it. Each row is parsed by itself, so a stray quote spoils no other. */
import { CsvError, parse } from 'csv-parse/sync';
import { draftFromLink } from '../../protocols/link.ts';
import { isProxyLine } from '../../protocols/links/proxy-line.ts';
import { draftFromLine } from '../../protocols/proxy-draft.ts';
import type { ProxyProtocol } from '../../upstream.ts';
import { problemAt, type Entry } from './entry.ts';
import { foreignText } from './foreign.ts';
import { MAX_ENTRIES, tooManyEntries } from './limits.ts';
import { draftByPlace, draftUnder, headerOf, holdsHost, isHeadless, type Header } from './table-columns.ts';

export interface Table {
  separator: string;
  /** The index of the header's line, or else of the first that may be a row. */
  start: number;
}

const SEPARATORS = [',', ';', '\t', '|', ' '];
/** How far down the header is looked for. */
const HEAD = { lines: 50, characters: 20_000 };
const MAX_ROW_LENGTH = 65_536;
const MAX_LINES_IN_ROW = 20;
const COMMENT = /^\s*(#|\/\/)/;
const LINK = /^\s*[\w+.-]{1,20}:\/\//;

/** Tells a table by its header, or by most of its first rows. */
export function tableIn(text: string): Table | undefined {
  const lines = text.slice(0, HEAD.characters).split('\n', HEAD.lines);
  const declared = /^"?sep=(.)/i.exec(lines[0] ?? '')?.[1];
  const separators = declared ? [declared] : SEPARATORS;
  const rowsBy = (separator: string): string[][] => lines.map((line) => cellsIn(line, separator) ?? []);
  // A header comes before the first server.
  const end = lines.findIndex((line) => LINK.test(line) || (!COMMENT.test(line) && isProxyLine(line.trim())));
  const headers = separators.flatMap((separator) =>
    lines.slice(0, end < 0 ? undefined : end).flatMap((line, start) => {
      const cells = cellsIn(line, separator) ?? [];
      const known = Object.keys(headerOf(cells)?.columns ?? {}).length;
      const next = lines.slice(start + 1).find((each) => /[\p{L}\p{N}]/u.test(each) && !COMMENT.test(each)) ?? '';
      // A title or a comment may hold the same words as a header, but then no rows of its shape follow.
      const isProse = separator === ' ' || COMMENT.test(line);
      const fits =
        !isProse || (cellsIn(next, separator)?.length === cells.length && !LINK.test(next) && /\d/.test(next));
      return known > 0 && fits ? { separator, start, known } : [];
    }),
  );
  if (headers.length > 0) return headers.reduce((best, each) => (each.known > best.known ? each : best));
  const servers = lines.filter((line) => /\d/.test(line) && !COMMENT.test(line)).length;
  const separator = separators.find((each) => {
    const rows = rowsBy(each).filter(isHeadless);
    // In one line alone, what looks like a column may be the end of a password.
    return 2 * rows.length > servers && (rows.length > 1 || each === '\t' || !/:.*:/.test(rows[0]?.[0] ?? ''));
  });
  if (!separator || foreignText(text)) return undefined;
  // What stands above the first address is a title.
  return { separator, start: rowsBy(separator).findIndex((cells) => cells.some(holdsHost)) };
}

export function* tableEntries(text: string, { separator, start }: Table, assumed?: ProxyProtocol): Generator<Entry> {
  const lines = text.split('\n', 2 * MAX_ENTRIES + 1);
  if (lines.length > 2 * MAX_ENTRIES) tooManyEntries();
  let header: Header | undefined;
  for (let index = start; index < lines.length; index++) {
    const line = index + 1;
    const { cells, span } = rowAt(lines, index, separator);
    const [written = '', isFirst] = [lines[index], index === start];
    index += span - 1;
    // Files that were joined repeat their header.
    const titles = cells && (isFirst || !/\d\d/.test(written)) ? headerOf(cells) : undefined;
    if (titles && (isFirst || !COMMENT.test(written))) header = titles;
    else if (COMMENT.test(written) && !startsWithHash(header, cells)) continue;
    else if (LINK.test(written) && !isLinkInCell(header, cells)) yield { line, draft: () => draftFromLink(written) };
    else if (!cells) yield problemAt(line, 'a double quote in the row is not closed');
    else if (cells.some((cell) => /[^-:=]/.test(cell))) yield { line, draft: drafter(cells, header, assumed) };
  }
}

function drafter(cells: string[], header?: Header, assumed?: ProxyProtocol): Entry['draft'] {
  const [only = '', ...others] = cells.filter(Boolean);
  if (others.length === 0 && (!header || LINK.test(only))) return () => draftFromLine(only, { assumed });
  return () => (header ? draftUnder(header, cells, assumed) : draftByPlace(cells, assumed));
}

/** A link may hold the separator itself, as in `alpn=h2,http/1.1`. */
function isLinkInCell(header?: Header, cells: string[] = []): boolean {
  if (!header) return isHeadless(cells);
  return cells.length > 1 && cells.length <= header.width && !!header.columns.host?.includes(0);
}

/** It is no comment where the first column holds a password, or numbers the rows as `#1`. */
function startsWithHash(header?: Header, cells: string[] = []): boolean {
  return cells.length === header?.width && (/^#\d+$/.test(cells[0] ?? '') || !!header.columns.password?.includes(0));
}

/** A quoted cell may hold line breaks. */
function rowAt(lines: string[], index: number, separator: string): { cells?: string[]; span: number } {
  const cells = cellsIn(lines[index] ?? '', separator);
  if (cells) return { cells, span: 1 };
  const following = lines.slice(index + 1, index + MAX_LINES_IN_ROW);
  const span = 2 + following.findIndex((line) => line.split('"').length % 2 === 0);
  const joined = span > 1 ? cellsIn(lines.slice(index, index + span).join('\n'), separator, true) : undefined;
  return { cells: joined, span: joined ? span : 1 };
}

/** The cells of one row, or nothing if its quotes do not pair. */
export function cellsIn(row: string, separator: string, strict = false): string[] | undefined {
  if (row.length > MAX_ROW_LENGTH) return [row];
  if (!row) return [];
  const text = separator === ' ' ? row.trim().replace(/\s+/g, ' ') : row;
  try {
    const options = { delimiter: separator, trim: true, relax_quotes: !strict, record_delimiter: '\r' };
    return parse(text.replace(/^\ufeff/, ''), options)[0] ?? [];
  } catch (error) {
    if (error instanceof CsvError) return undefined;
    throw error;
  }
}
