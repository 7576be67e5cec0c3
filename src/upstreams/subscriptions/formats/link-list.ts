import { draftFromLink, MAX_LINK_LENGTH, parseLink } from '../../protocols/link.ts';
import type { Entry } from './entry.ts';

const SKIPPED_LINE = /^(#|\/\/|$)/;
/** Not http or https: names often hold a web address. */
const GLUED_SCHEME = /(?:vless|vmess|trojan|ss|hysteria2|hy2|tuic|wireguard):\/\//gi;
const MAX_GLUED_LINKS = 100;

export function* linkEntries(text: string): Generator<Entry> {
  let line = 0;
  for (const content of linesOf(text)) {
    line++;
    if (SKIPPED_LINE.test(content)) continue;
    for (const link of unglued(content)) yield { line, draft: () => draftFromLink(link) };
  }
}

/** The text from the first line that is neither blank nor a comment. */
export function withoutLeadingComments(text: string): string {
  const content = /^[ \t\ufeff]*(?!#|\/\/)\S/m.exec(text);
  return content ? text.slice(content.index).trimStart() : '';
}

function* linesOf(text: string): Generator<string> {
  for (let start = 0; start < text.length;) {
    const end = text.indexOf('\n', start) + 1 || text.length;
    yield text.slice(start, end).trim();
    start = end;
  }
}

/** Lists that were joined without a line break have a second link at the end of the first. */
function unglued(line: string): string[] {
  const firstScheme = line.indexOf('://');
  if (firstScheme === line.lastIndexOf('://') || line.length > MAX_LINK_LENGTH) return [line];
  const starts = [...line.matchAll(GLUED_SCHEME)].map(({ index }) => index).filter((index) => index > firstScheme);
  if (starts.length > MAX_GLUED_LINKS) return [line];
  const cuts = [0, ...starts.filter((start, index) => isLink(line.slice(start, starts[index + 1])))];
  return cuts.map((start, index) => line.slice(start, cuts[index + 1]));
}

function isLink(text: string): boolean {
  try {
    parseLink(text);
    return true;
  } catch {
    return false;
  }
}
