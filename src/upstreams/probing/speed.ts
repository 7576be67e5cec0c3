import type { Dial } from '../../lib/net/tunnel.ts';
import { SECOND } from '../../lib/units.ts';
import { probe } from './probe.ts';

export interface EndpointResult {
  /** The URL's host: the rest may hold a token. */
  endpoint: string;
  bytes: number;
  mbps?: number;
  latencyMs?: number;
  error?: string;
  /** The answer began, and then stopped coming. */
  stalled?: boolean;
}

const TIMEOUT_MS = 15 * SECOND;
/** Less than this arrives in a burst or two, and says nothing of speed. */
const MIN_BYTES = 32_000;

/** Downloads from each URL in turn. A slow download that is cut off by the time limit still gives a speed. */
export async function measureSpeed(
  dial: Dial,
  urls: readonly string[],
  options: { maxBytes: number; signal?: AbortSignal },
): Promise<EndpointResult[]> {
  const limits = { timeoutMs: TIMEOUT_MS, readBytes: options.maxBytes, signal: options.signal };
  const results: EndpointResult[] = [];
  for (const url of urls) {
    const result = await probe(dial, { url, status: 200 }, limits);
    const measured = result.bodyBytes >= MIN_BYTES && (result.ok || result.failure === 'slow');
    results.push({
      endpoint: new URL(url).host,
      bytes: result.bodyBytes,
      mbps: measured ? (result.bodyBytes * 8) / (Math.max(1, result.bodyMs) * 1000) : undefined,
      latencyMs: result.ok ? result.latencyMs : undefined,
      error: measured ? undefined : result.ok ? 'the file is too small to measure with' : result.error,
      stalled: (!result.ok && result.failure === 'stalled') || undefined,
    });
  }
  return results;
}
