import type { IncomingMessage } from 'node:http';
import type { Refusal } from '../refusal.ts';

export const MAX_HEAD_BYTES = 64 * 1024;
/** Node reads a head as this, but writes one that it sends ahead of the body in the stream's default encoding. */
export const HEAD_ENCODING = 'latin1';

const HOP_BY_HOP = [
  ...['connection', 'proxy-connection', 'keep-alive', 'proxy-authenticate', 'proxy-authorization'],
  ...['te', 'trailer', 'transfer-encoding', 'upgrade'],
];
/** Node throws at anything else, and the lenient parser of answers lets such things through. */
const WRITABLE = { name: /^[\w!#$%&'*+.^`|~-]+$/, text: /^[\t -~\x80-\xff]*$/ };

export function pairsOf(rawHeaders: string[]): [name: string, value: string][] {
  return rawHeaders.flatMap((name, index) => (index % 2 === 0 ? [[name, rawHeaders[index + 1]!]] : []));
}

/** A message's headers as they were written, without those for this hop alone and without `others`. */
export function endToEnd(rawHeaders: string[], others: string[] = []): string[] {
  const pairs = pairsOf(rawHeaders);
  const named = pairs.flatMap(([name, value]) =>
    /^connection$/i.test(name) ? value.split(',').map((each) => each.trim().toLowerCase()) : [],
  );
  // Without its length, a body would be read as the next message.
  const dropped = new Set([...HOP_BY_HOP, ...others, ...named.filter((name) => name !== 'content-length')]);
  const kept = pairs.filter(
    ([name, value]) => !dropped.has(name.toLowerCase()) && WRITABLE.name.test(name) && WRITABLE.text.test(value),
  );
  // Node garbles a Content-Disposition that is not ASCII, once it has seen the length.
  const isLength = ([name = '']: string[]): number => Number(/^content-length$/i.test(name));
  return kept.sort((one, other) => isLength(one) - isLength(other)).flat();
}

export function trailersOf({ rawTrailers }: IncomingMessage): [name: string, value: string][] {
  return pairsOf(endToEnd(rawTrailers));
}

export function reasonOf({ statusMessage = '' }: { statusMessage?: string }): string {
  return WRITABLE.text.test(statusMessage) ? statusMessage : '';
}

/** curl sends a query's UTF-8 as it is, which Node's parser refuses. */
export function withEscapedUrl(bytes: Buffer): Buffer {
  const escape = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  const text = bytes.toString(HEAD_ENCODING).replace(/^.*/, (line) => line.replace(/[\x80-\xff]/g, escape));
  return Buffer.from(text, HEAD_ENCODING);
}

export function headText(firstLine: string, rawHeaders: string[]): string {
  return [firstLine, ...pairsOf(rawHeaders).map(([name, value]) => `${name}: ${value}`), '', ''].join('\r\n');
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/** Few clients show the body of a refused CONNECT, so a header says the same. */
export function refusalParts({ status, message }: Refusal): { status: number; headers: string[]; body: Buffer } {
  const body = Buffer.from(`exitpool: ${message}\n`);
  const headers = [
    ...(status === 407 ? ['Proxy-Authenticate', 'Basic realm="exitpool", charset="UTF-8"'] : []),
    ...['X-Exitpool-Reason', message.replace(/[^ -~]/g, '?')],
    ...['Content-Type', 'text/plain; charset=utf-8', 'X-Content-Type-Options', 'nosniff', 'Cache-Control', 'no-store'],
    ...['Content-Length', String(body.length)],
  ];
  return { status, headers, body };
}
