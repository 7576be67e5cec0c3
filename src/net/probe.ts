import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { messageOf, systemCode } from '../base/errors.ts';
import { formatDuration } from '../base/units.ts';
import { endpointOf } from './endpoint.ts';
import type { Dial } from './tunnel.ts';

/** A URL that tells whether a path works. */
export interface HealthTarget {
  url: string;
  /** Absent: 204 for a `generate_204` URL, which a captive portal would answer otherwise, and any 2xx or 3xx for others. */
  status?: number;
}

export interface ProbeOptions {
  timeoutMs: number;
  /** Read this much of the body, or all of a shorter one. Without it the probe ends at the headers. */
  readBytes?: number;
  signal?: AbortSignal;
}

export type ProbeFailure = 'timeout' | 'closed' | 'status' | 'stalled' | 'tls' | 'unreachable';

/** `latencyMs` runs from the dial to the response's headers, and `bodyMs` from there on. */
export type ProbeResult = { bodyBytes: number; bodyMs: number } & (
  { ok: true; latencyMs: number } | { ok: false; failure: ProbeFailure; error: string }
);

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
  const body = (): { bodyBytes: number; bodyMs: number } => ({
    bodyBytes,
    bodyMs: answeredAt === undefined ? 0 : performance.now() - answeredAt,
  });
  try {
    const response = await get(dial, new URL(target.url), ending.signal);
    answeredAt = performance.now();
    const [lowest, highest] = healthyStatuses(target);
    const status = response.statusCode ?? 0;
    if (status < lowest || status > highest) {
      const wanted = lowest === highest ? lowest : '2xx or 3xx';
      return { ok: false, failure: 'status', error: `answered with status ${status} instead of ${wanted}`, ...body() };
    }
    if (options.readBytes) {
      for await (const chunk of response) if ((bodyBytes += (chunk as Buffer).length) >= options.readBytes) break;
    }
    return { ok: true, latencyMs: answeredAt - startedAt, ...body() };
  } catch (error) {
    const limit = ending.signal.aborted ? formatDuration(options.timeoutMs) : undefined;
    return { ok: false, ...explain(error, limit, answeredAt !== undefined), ...body() };
  } finally {
    clearTimeout(timer);
    options.signal?.removeEventListener('abort', end);
    end();
  }
}

async function get(dial: Dial, url: URL, signal: AbortSignal): Promise<IncomingMessage> {
  const target = endpointOf(url);
  const tunnel = await dial(target, signal);
  const stream =
    url.protocol === 'https:'
      ? connectTls({ socket: tunnel, host: target.host, servername: isIP(target.host) ? undefined : target.host })
      : tunnel;
  // Errors reach the caller through the request or the response; these listeners only cover the late ones.
  for (const each of [tunnel, stream]) each.on('error', () => {});
  const outgoing = request({
    path: url.pathname + url.search,
    headers: { host: url.host, 'user-agent': 'exitpool', connection: 'close' },
    createConnection: () => stream,
    signal,
  });
  const [response] = (await once(outgoing.on('error', () => {}).end(), 'response')) as [IncomingMessage];
  return response.on('error', () => {});
}

function explain(
  error: unknown,
  limit: string | undefined,
  answered: boolean,
): { failure: ProbeFailure; error: string } {
  if (answered) return { failure: 'stalled', error: limit ? `the body took over ${limit}` : 'the body was cut short' };
  if (limit) return { failure: 'timeout', error: `no answer within ${limit}` };
  const code = systemCode(error) ?? '';
  if (code === 'ECONNRESET' || code === 'EPIPE') return { failure: 'closed', error: 'closed without an answer' };
  if (/CERT|TLS|SSL|SIGNATURE/.test(code)) return { failure: 'tls', error: `TLS with the test URL failed (${code})` };
  if (code.startsWith('HPE_')) return { failure: 'status', error: 'the answer was not HTTP' };
  return { failure: 'unreachable', error: messageOf(error) };
}
