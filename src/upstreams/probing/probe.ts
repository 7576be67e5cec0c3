import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { messageOf, systemCode } from '../../lib/errors.ts';
import { MAX_HEADER_BYTES } from '../../lib/net/dispatcher.ts';
import { endpointOf } from '../../lib/net/endpoint.ts';
import { tlsOver } from '../../lib/net/tls.ts';
import type { Dial } from '../../lib/net/tunnel.ts';
import { formatDuration, formatSize } from '../../lib/units.ts';

/** A URL that tells whether a path works. */
export interface HealthTarget {
  url: string;
  /** Absent: 204 for a `generate_204` URL, which a captive portal would answer otherwise, and any 2xx or 3xx for others. */
  status?: number;
  headers?: Record<string, string>;
}

export interface ProbeOptions {
  timeoutMs: number;
  /** Read this much of the body, or all of a shorter one. Without it the probe ends at the headers. */
  readBytes?: number;
  /** Sees the response's status and headers, whatever they are. */
  onAnswer?: (response: IncomingMessage) => void;
  signal?: AbortSignal;
}

export type ProbeFailure = 'timeout' | 'closed' | 'status' | 'stalled' | 'slow' | 'tls' | 'unreachable';

/** `latencyMs` runs from the dial to the response's headers, and `bodyMs` from there on. */
export type ProbeResult = { bodyBytes: number; bodyMs: number } & (
  { ok: true; latencyMs: number } | { ok: false; failure: ProbeFailure; error: string }
);

/** Something answered, though not as the URL should: the path carries, or somebody on it forges answers. */
export function isMisanswer(result?: ProbeResult): boolean {
  return result?.ok === false && (result.failure === 'status' || result.failure === 'tls');
}

/** A body that pauses this long has stalled, however slow the link. */
const STALL_MS = 4000;

export const NOT_TLS = 'the answer was not TLS';
export const NOT_HTTP = 'the answer was not HTTP';

/** The lowest and highest status that count as healthy. */
export function healthyStatuses({ url, status }: HealthTarget): [number, number] {
  const exact = status ?? (/[/_]204\/?$/.test(new URL(url).pathname) ? 204 : undefined);
  return exact === undefined ? [200, 399] : [exact, exact];
}

/** Makes one real GET on a new connection. It never throws, and leaves nothing open. */
export async function probe(dial: Dial, target: HealthTarget, options: ProbeOptions): Promise<ProbeResult> {
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const timer = setTimeout(end, options.timeoutMs);
  if (options.signal?.aborted) end();
  options.signal?.addEventListener('abort', end);
  const startedAt = performance.now();
  let answeredAt: number | undefined;
  let bodyBytes = 0;
  let stall: NodeJS.Timeout | undefined;
  let stalled = false;
  const body = (): { bodyBytes: number; bodyMs: number } => ({
    bodyBytes,
    bodyMs: answeredAt === undefined ? 0 : performance.now() - answeredAt,
  });
  const failed = (failure: ProbeFailure, error: string): ProbeResult => ({ ok: false, failure, error, ...body() });
  try {
    const response = await get(dial, target, ending.signal);
    answeredAt = performance.now();
    options.onAnswer?.(response);
    const [lowest, highest] = healthyStatuses(target);
    const status = response.statusCode ?? 0;
    if (status < lowest || status > highest) {
      const wanted = lowest === highest ? lowest : '2xx or 3xx';
      return failed('status', `answered with status ${status} instead of ${wanted}`);
    }
    if (options.readBytes) {
      stall = setTimeout(() => {
        stalled = true;
        end();
      }, STALL_MS);
      for await (const chunk of response) {
        stall.refresh();
        if ((bodyBytes += (chunk as Buffer).length) >= options.readBytes) break;
      }
    }
    return { ok: true, latencyMs: answeredAt - startedAt, ...body() };
  } catch (error) {
    if (stalled) return failed('stalled', `the answer stopped coming after ${formatSize(bodyBytes)}`);
    const limit = ending.signal.aborted ? formatDuration(options.timeoutMs) : undefined;
    return failed(...explain(error, limit, answeredAt !== undefined));
  } finally {
    clearTimeout(timer);
    clearTimeout(stall);
    options.signal?.removeEventListener('abort', end);
    end();
  }
}

async function get(dial: Dial, asked: HealthTarget, signal: AbortSignal): Promise<IncomingMessage> {
  const url = new URL(asked.url);
  const target = endpointOf(url);
  const tunnel = await dial(target, signal);
  const stream = url.protocol === 'https:' ? tlsOver(tunnel, target.host) : tunnel;
  // Errors reach the caller through the request or the response; these listeners only cover the late ones.
  tunnel.on('error', () => {});
  const outgoing = request({
    path: url.pathname + url.search,
    // Over WebSocket, v2ray can lose the end of a reply when the site closes right after it.
    headers: { host: url.host, 'user-agent': 'exitpool', connection: 'keep-alive', ...asked.headers },
    createConnection: () => stream,
    maxHeaderSize: MAX_HEADER_BYTES,
    signal,
  });
  const [response] = (await once(outgoing.on('error', () => {}).end(), 'response')) as [IncomingMessage];
  return response.on('error', () => {});
}

function explain(error: unknown, limit: string | undefined, answered: boolean): [ProbeFailure, string] {
  if (answered) return limit ? ['slow', `the body took over ${limit}`] : ['stalled', 'the body was cut short'];
  if (limit) return ['timeout', `no answer within ${limit}`];
  const code = systemCode(error) ?? '';
  if (code === 'ECONNRESET' || code === 'EPIPE') return ['closed', 'closed without an answer'];
  const failure = /CERT|TLS|SSL|SIGNATURE/.test(code) ? 'tls' : 'unreachable';
  if (/wrong.version.number|packet.length.too.long/i.test(`${code} ${messageOf(error)}`)) return [failure, NOT_TLS];
  if (failure === 'tls' || code === 'EPROTO') return [failure, `TLS with the test URL failed (${code})`];
  if (code.startsWith('HPE_')) return ['status', NOT_HTTP];
  return ['unreachable', messageOf(error)];
}
