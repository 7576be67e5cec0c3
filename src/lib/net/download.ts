import type { X509Certificate } from 'node:crypto';
import { unescape } from 'node:querystring';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate, inflateRaw } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { ExitpoolError, systemCode } from '../errors.ts';
import { getOrInsert } from '../maps.ts';
import { formatDuration, formatSize } from '../units.ts';
import { CookieJar } from './cookies.ts';
import { dispatcherFor, MAX_HEADER_BYTES } from './dispatcher.ts';
import { webUrl } from './endpoint.ts';
import { routeLabel, type Route } from './route.ts';
import { trusting } from './tls.ts';

export interface DownloadOptions {
  route: Route;
  headers?: Record<string, string>;
  /** With a body it is a POST, and a redirect is given as the answer. */
  body?: string;
  /** Certificates to trust beside the usual authorities. */
  trusted?: X509Certificate[];
  /** For the whole download, redirects included. */
  timeoutMs: number;
  /** Holds both before and after decompression. */
  maxBytes: number;
  signal?: AbortSignal;
}

export interface Download {
  status: number;
  /** Names are lower case. */
  headers: Record<string, string | undefined>;
  body: Buffer;
}

export const MAX_REDIRECTS = 10;
export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
/** Any other header may hold a token, so it stays with the origin that it was meant for. */
const PORTABLE_HEADERS = ['user-agent', 'accept', 'accept-encoding', 'if-none-match', 'if-modified-since', 'x-hwid'];

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name could not be looked up',
  ENETUNREACH: 'the network is unreachable',
  EHOSTUNREACH: 'the host is unreachable',
  UND_ERR_SOCKET: 'the connection closed early',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'the connection closed early',
  UND_ERR_HEADERS_OVERFLOW: `its headers are larger than the limit of ${formatSize(MAX_HEADER_BYTES)}`,
  UND_ERR_ABORTED: 'the proxy refused the request',
  UND_ERR_INVALID_ARG: 'a header, the proxy address or the proxy login is not valid',
};

/** GETs a URL and gives the answer whatever its status. Errors name the host, never the path, query or login. */
export async function download(url: string, options: DownloadOptions): Promise<Download> {
  const target = webUrl(url);
  if (!target) throw new ExitpoolError('bad_input', 'the address is not a valid http or https URL');
  const deadline = AbortSignal.timeout(options.timeoutMs);
  const done = new AbortController();
  const signal = AbortSignal.any([deadline, done.signal, ...(options.signal ? [options.signal] : [])]);
  let dispatcher: Dispatcher | undefined;
  try {
    dispatcher = await dispatcherFor(options.route, options.trusted ? trusting(options.trusted) : {}, signal);
    // undici notices an abort only once it has a connection.
    signal.addEventListener('abort', () => void dispatcher?.destroy(), { once: true });
    signal.throwIfAborted();
    return await follow(target, dispatcher, { ...options, signal });
  } catch (error) {
    options.signal?.throwIfAborted();
    const cause = deadline.aborted ? `timed out after ${formatDuration(options.timeoutMs)}` : describe(error);
    throw new ExitpoolError('unavailable', `${routeLabel(target, options.route)}: ${cause}`);
  } finally {
    await dispatcher?.destroy();
    // Until it is aborted, Node keeps a combined signal and all that its listeners refer to.
    done.abort();
  }
}

function describe(error: unknown): string {
  if (error instanceof ExitpoolError) return error.message;
  const code = systemCode(error) ?? '';
  if (/CERT|SIGNATURE/.test(code)) return `its certificate is not trusted (${code})`;
  // Other messages may quote the request, so only the code is passed on.
  return CAUSES[code] ?? `the request failed${code && ` (${code})`}`;
}

async function follow(first: URL, dispatcher: Dispatcher, options: DownloadOptions): Promise<Download> {
  const given = Object.entries(options.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value] as const);
  const all = new Map([['user-agent', 'exitpool'], ['accept-encoding', 'gzip, deflate, br'], ...given]);
  const portable = [...all].filter(([name]) => PORTABLE_HEADERS.includes(name));
  const byOrigin = new Map([[first.origin, all]]);
  const cookies = new CookieJar();
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const headers = getOrInsert(byOrigin, url.origin, () => new Map(portable));
    if (url.username || url.password) {
      const login = Buffer.from(unescape(`${url.username}:${url.password}`));
      headers.set('authorization', `Basic ${login.toString('base64')}`);
    }
    const cookie = [headers.get('cookie') ?? [], cookies.sentTo(url)].flat().join('; ');
    const response = await dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: options.body === undefined ? 'GET' : 'POST',
      body: options.body,
      headers: { ...Object.fromEntries(headers), ...(cookie && { cookie }) },
      signal: options.signal,
    });
    const received = Object.fromEntries(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
    if (!REDIRECT_STATUSES.includes(response.statusCode) || !received.location || options.body !== undefined) {
      const sent = await collect(response.body, options.maxBytes);
      const body = await decompress(sent, received['content-encoding'] ?? '', options.maxBytes);
      return { status: response.statusCode, headers: received, body };
    }
    await response.body.dump();
    const next = webUrl(received.location, url);
    if (!next) throw new ExitpoolError('failed', 'it redirects to an address that is not http or https');
    await cookies.take(url, response.headers['set-cookie']);
    url = next;
  }
  throw new ExitpoolError('failed', `it redirects more than ${MAX_REDIRECTS} times`);
}

/** Gathers a stream, and stops reading as soon as it passes the limit. */
export async function collect(stream: AsyncIterable<Uint8Array | string>, maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    size += bytes.length;
    if (size > maxBytes) throw tooLarge(maxBytes);
    chunks.push(bytes);
  }
  return Buffer.concat(chunks);
}

function tooLarge(maxBytes: number): ExitpoolError {
  return new ExitpoolError('bad_input', `the content is larger than the limit of ${formatSize(maxBytes)}`);
}

async function decompress(body: Buffer, encoding: string, maxBytes: number): Promise<Buffer> {
  if (body.length === 0) return body;
  // Some servers send "deflate" without its zlib wrapper.
  const deflate = (body.readUInt8(0) & 0x0f) === 8 ? inflate : inflateRaw;
  const decoders = new Map([
    ['gzip', gunzip],
    ['x-gzip', gunzip],
    ['deflate', deflate],
    ['br', brotliDecompress],
  ]);
  const decoder = decoders.get(encoding.trim().toLowerCase());
  if (!decoder) return body;
  try {
    return await promisify(decoder)(body, { maxOutputLength: maxBytes });
  } catch (error) {
    if (systemCode(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(maxBytes);
    throw new ExitpoolError('failed', 'the compressed answer is damaged');
  }
}
