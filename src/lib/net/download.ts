import { once } from 'node:events';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate, inflateRaw } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { ExitpoolError, systemCode } from '../errors.ts';
import { formatDuration, formatSize } from '../units.ts';
import { endpointOf, webUrl } from './endpoint.ts';
import { routeLabel, type Route } from './route.ts';
import { tlsOver } from './tls.ts';
import type { Dial } from './tunnel.ts';

export interface DownloadOptions {
  route: Route;
  headers?: Record<string, string>;
  /** With a body it is a POST, and a redirect is given as the answer. */
  body?: string;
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

const MAX_REDIRECTS = 10;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
/** Any other header may hold a token, so it stays with the origin that it was meant for. */
const PORTABLE_HEADERS = ['user-agent', 'accept', 'accept-encoding', 'if-none-match', 'if-modified-since'];

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name could not be looked up',
  ENETUNREACH: 'the network is unreachable',
  EHOSTUNREACH: 'the host is unreachable',
  UND_ERR_SOCKET: 'the connection closed early',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'the connection closed early',
  UND_ERR_ABORTED: 'the proxy refused the request',
  UND_ERR_INVALID_ARG: 'a header, the proxy address or the proxy login is not valid',
};

/** GETs a URL and gives the answer whatever its status. Errors name the host, never the path, query or login. */
export async function download(url: string, options: DownloadOptions): Promise<Download> {
  const target = webUrl(url);
  if (!target) throw new ExitpoolError('bad_input', 'the address is not a valid http or https URL');
  const deadline = AbortSignal.timeout(options.timeoutMs);
  const signal = options.signal ? AbortSignal.any([deadline, options.signal]) : deadline;
  let dispatcher: Dispatcher | undefined;
  try {
    dispatcher = await dispatcherFor(options.route, signal);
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
  let headers = new Map([['user-agent', 'exitpool'], ['accept-encoding', 'gzip, deflate, br'], ...given]);
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    if (url.username || url.password) {
      const login = Buffer.from(unescape(`${url.username}:${url.password}`));
      headers.set('authorization', `Basic ${login.toString('base64')}`);
    }
    const response = await dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: options.body === undefined ? 'GET' : 'POST',
      body: options.body,
      headers: Object.fromEntries(headers),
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
    if (next.origin !== url.origin) headers = new Map([...headers].filter(([name]) => PORTABLE_HEADERS.includes(name)));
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

async function dispatcherFor(route: Route, signal: AbortSignal): Promise<Dispatcher> {
  const { Agent, ProxyAgent } = await import('undici');
  switch (route.via) {
    case 'direct':
      return new Agent({ connect: { signal } });
    case 'proxy':
      return new ProxyAgent({ uri: route.url.replace(/^socks5h:/i, 'socks5:'), proxyTunnel: false });
    case 'tunnel':
      return new Agent({
        connect: ({ protocol, host }, done) =>
          void openTunnel(route.dial, new URL(`${protocol}//${host}`), signal).then(
            (socket) => done(null, socket),
            (error: Error) => done(error, null),
          ),
      });
  }
}

async function openTunnel(dial: Dial, origin: URL, signal: AbortSignal): Promise<Socket> {
  const { host, port } = endpointOf(origin);
  const stream = await dial({ host, port }, signal);
  if (origin.protocol === 'http:') return stream as Socket;
  const socket = tlsOver(stream, host);
  try {
    await once(socket, 'secureConnect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
