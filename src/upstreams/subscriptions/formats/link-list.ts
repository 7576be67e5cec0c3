import { refuse } from '../../../lib/errors.ts';
import { MAX_LINK_LENGTH, parseLink } from '../../protocols/link.ts';
import { isProxyLine } from '../../protocols/links/proxy-line.ts';
import { draftFromLine } from '../../protocols/proxy-draft.ts';
import type { ProxyProtocol } from '../../upstream.ts';
import type { Entry } from './entry.ts';
import { foreignText, UNKNOWN_FORMAT } from './foreign.ts';
import { MAX_ENTRIES } from './limits.ts';
import { cellsIn } from './table.ts';

const SKIPPED_LINE = /^(#|\/\/|[,;]*$|sep=.$)/;
/** The header of a table with one column. */
const TITLE = /^(prox(y|ies)|address|url|link|(host|ip):port(:(user(name)?|login):pass(word)?)?)$/i;
const MAY_BE_LINK = /^\P{L}{0,9}(direct(#|$)|[\w+.-]{1,20}:\/\/)|(vless|vmess|trojan|ss|hysteria2|hy2|tuic):\/\//iu;
/** Not http or https: names often hold a web address. */
const GLUED_SCHEME = /(?:vless|vmess|trojan|ss|hysteria2|hy2|tuic|wireguard):\/\//gi;
const MAX_GLUED_LINKS = 100;
/** Up to so many lines that are no links are reported one by one. */
const FEW_LINES = 3;

export function* linkEntries(text: string, assumed?: ProxyProtocol): Generator<Entry> {
  assertNotForeign(text);
  let line = 0;
  for (const content of linesOf(text)) {
    line++;
    if (SKIPPED_LINE.test(content) || TITLE.test(content)) continue;
    for (const link of unglued(content)) yield { line, draft: () => draftFromLine(link, { assumed }) };
  }
}

/** A text with one good link in it is a list of links, whatever else it holds. */
function assertNotForeign(text: string): void {
  const foreign = foreignText(text);
  let lines = 0;
  for (const content of linesOf(text)) {
    if (SKIPPED_LINE.test(content)) continue;
    lines++;
    if (!foreign && lines <= MAX_ENTRIES && isProxyLine(content)) return;
    if (!MAY_BE_LINK.test(content)) continue;
    if (!foreign || unglued(content).some(isLink)) return;
    if (lines > MAX_ENTRIES) break;
  }
  if (foreign ?? lines > FEW_LINES) refuse(foreign ?? UNKNOWN_FORMAT);
}

/** The text from the first line that is neither blank nor a comment. */
export function withoutLeadingComments(text: string): string {
  const content = /^[ \t\ufeff]*(?!#|\/\/)\S/m.exec(text);
  return content ? text.slice(content.index).trimStart() : '';
}

function* linesOf(text: string): Generator<string> {
  for (let start = 0; start < text.length;) {
    const end = text.indexOf('\n', start) + 1 || text.length;
    yield unquoted(text.slice(start, end).trim());
    start = end;
  }
}

/** A spreadsheet quotes a lone cell that holds a separator. */
function unquoted(line: string): string {
  const cells = line.startsWith('"') && line.endsWith('"') ? cellsIn(line, ',', true) : undefined;
  return cells?.length === 1 ? cells[0]! : line;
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
