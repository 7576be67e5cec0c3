import { parse } from 'node:path';
import { decodeText, NOT_TEXT } from '../../../lib/decode.ts';
import { ExitpoolError, refuse } from '../../../lib/errors.ts';
import { atOnce, type Steps } from '../../../lib/slices.ts';
import { formatSize } from '../../../lib/units.ts';
import { addLabels } from '../../labels.ts';
import { buildUpstreams } from '../../protocols/link.ts';
import { isProxyLine } from '../../protocols/links/proxy-line.ts';
import { proxyProtocolIn } from '../../protocols/proxy-draft.ts';
import type { ProxyProtocol, Upstream } from '../../upstream.ts';
import { noticeIn, NoticesOnly } from '../notices.ts';
import { restOfClash } from './clash-rest.ts';
import { configEntries } from './config.ts';
import type { Entry } from './entry.ts';
import { foreignFile, foreignText } from './foreign.ts';
import { parseJson } from './json.ts';
import { MAX_BODY_BYTES, MAX_ENTRIES, tooManyEntries } from './limits.ts';
import { linkEntries, withoutLeadingComments } from './link-list.ts';
import { tableEntries, tableIn } from './table.ts';
import { isWireguardConf, wireguardEntries } from './wireguard-conf.ts';
import { parseYaml } from './yaml.ts';

export interface Reading {
  upstreams: Upstream[];
  /** In a base64 body, lines are those of the decoded text. */
  problems: { line: number; message: string }[];
  /** What a Clash profile holds besides its servers. */
  rest?: string;
}

export interface ReadOptions {
  /** The text came over the network, so it may not send traffic out unproxied. */
  fetched?: boolean;
  /** The path that it was read from, which names a WireGuard tunnel. */
  file?: string;
  /** For lines that name no protocol. Absent: `http`. */
  protocol?: ProxyProtocol;
}

const HTML =
  /^<(!doctype|!--|\?xml|html|head|body|meta|title|script|style|link|div|center|h1|p|br|a|b|pre|span)(\b|\s)/i;
/** Comes along when a config is copied from a chat or a README. */
const CODE_FENCE = /^```\w*$/gm;
const JSON_START = /^(\{\s*["}/#]|\[\s*[{"\]/]|\/\*)/;
const CLASH_KEY = /^[ \t\ufeff]{0,8}["']?(proxies|Proxy|proxy-providers)["']?[ \t]*:(\s|$)/m;
/** Clash proxies without the key above them, or under a provider's. */
const BARE_PROXIES = /^(---\s+)?(payload:\s+)?- +(\{ *)?["']?(name|type|server)["']? *:/;

/**
 * Reads a subscription in any format, told from its content. A broken entry is a problem and spoils no other.
 * Throws a `bad_input` error when the whole is unreadable: empty, a web page, only notices, broken JSON or past a limit.
 */
export function readUpstreams(input: Uint8Array | string, options?: ReadOptions): Reading {
  return atOnce(readingOf(input, { ...options, protocol: proxyProtocolIn(options?.protocol, 'protocol') }));
}

export function* readingOf(input: Uint8Array | string, options: ReadOptions = {}): Steps<Reading> {
  if (input.length > MAX_BODY_BYTES) refuse(`the content is larger than the limit of ${formatSize(MAX_BODY_BYTES)}`);
  const packed = typeof input !== 'string' && foreignFile(input);
  if (packed) refuse(packed);
  const text = textOf(typeof input === 'string' ? Buffer.from(input) : input);
  const reading: Reading = { upstreams: [], problems: [] };
  const notices: string[] = [];
  let count = 0;
  const { entries, rest } = yield* entriesIn(fromBase64(text) ?? text, options);
  if (rest) reading.rest = rest;
  for (const entry of entries) {
    if (++count > MAX_ENTRIES) tooManyEntries();
    yield;
    try {
      const draft = entry.draft();
      const notice = draft && noticeIn(draft);
      if (notice !== undefined) notices.push(notice);
      if (!draft || notice !== undefined) continue;
      if (options.fetched && draft.protocol === 'direct')
        refuse('a fetched subscription may not add a direct upstream');
      const built = buildUpstreams(draft);
      count += built.length - 1;
      reading.upstreams.push(...built);
    } catch (error) {
      if (!(error instanceof ExitpoolError)) throw error;
      reading.problems.push({ line: entry.line, message: error.message });
    }
  }
  if (notices.length > 0 && reading.upstreams.length === 0) {
    const error = new NoticesOnly(notices);
    if (reading.problems.length === 0) throw error;
    reading.problems.unshift({ line: 1, message: error.message });
  }
  yield* addLabels(reading.upstreams);
  return reading;
}

export function textOf(bytes: Uint8Array): string {
  const text = decodeText(bytes).replace(CODE_FENCE, '');
  // A NUL further on spoils only its own entry.
  return text.slice(0, 100).includes('\0') ? refuse(NOT_TEXT) : text;
}

function* entriesIn(text: string, { file, protocol }: ReadOptions): Steps<{ entries: Iterable<Entry>; rest?: string }> {
  if (!/\S/.test(text)) refuse('the content is empty');
  const content = withoutLeadingComments(text);
  if (!content) refuse('the content is empty apart from comments');
  if (HTML.test(content)) refuse('this is an HTML page, not a list of servers');
  if (JSON_START.test(content) || isClash(content)) {
    const tree = JSON_START.test(content) ? parseJson(text) : yield* parseYaml(withoutPasteMarks(text));
    return { entries: configEntries(tree), rest: restOfClash(tree) };
  }
  if (isWireguardConf(content)) return { entries: wireguardEntries(text, file && parse(file).name) };
  const table = tableIn(text);
  return { entries: table ? tableEntries(text, table, protocol) : linkEntries(text, protocol) };
}

/** Each of several joined files may bring its byte order mark, and a web page no-break spaces. Values keep theirs. */
export function withoutPasteMarks(yaml: string): string {
  const joined = yaml.replace(/^\ufeff/gm, '');
  if (!joined.includes('\u00a0')) return joined;
  return joined.replace(/^[ \u00a0-]*(?:\w[\w-]*:[ \u00a0]+)?/gm, (start) => start.replaceAll('\u00a0', ' '));
}

function isClash(text: string): boolean {
  return CLASH_KEY.test(text) || BARE_PROXIES.test(text);
}

function fromBase64(text: string): string | undefined {
  const content = withoutLeadingComments(text).replace(/%3D/gi, '=');
  if (/[^\w+/=\s-]/.test(content)) return undefined;
  // Joined subscriptions keep their padding, at which Node's decoder would stop.
  const parts = content.split(/=[=\s]*/, MAX_ENTRIES + 1).map((part) => decodeText(Buffer.from(part, 'base64')));
  const decoded = parts.join('\n');
  const isConfig = JSON_START.test(decoded) || isClash(decoded) || isWireguardConf(decoded);
  const isVendors = decoded.split('\n', 10).some((line) => isProxyLine(line.trim())) || tableIn(decoded);
  return decoded.includes('://') || isConfig || isVendors || foreignText(decoded) ? decoded : undefined;
}
