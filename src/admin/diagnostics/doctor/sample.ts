/** Tries upstreams that have no exit, in the bulk tester's short-lived cores. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { SECOND } from '../../../lib/units.ts';
import { dialAt } from '../../../upstreams/address.ts';
import { testBatch, type BatchItem } from '../../../upstreams/probing/batch.ts';
import type { UpstreamFinding } from './findings.ts';
import type { NetworkCheck } from './network-check.ts';
import { timeoutOf } from './visit.ts';

export const SAMPLE_SIZE = 24;
const LIMIT_MS = 60 * SECOND;

/** Evenly over the whole list, since providers sort theirs by region. */
export function spread<T>(items: T[]): T[] {
  const count = Math.min(items.length, SAMPLE_SIZE);
  return Array.from({ length: count }).flatMap((_, step) => items[Math.floor((step * items.length) / count)] ?? []);
}

export async function trySample(
  sample: Candidate[],
  networkCheck: NetworkCheck,
  { site, whenWorking }: { site?: URL; whenWorking?: (dial: Dial) => Promise<void> } = {},
): Promise<UpstreamFinding[]> {
  const { health, dns } = networkCheck.config;
  const findings: Promise<UpstreamFinding>[] = [];
  const items: BatchItem[] = [];
  const prepare = async ({ upstream, core }: Candidate, index: number): Promise<void> => {
    const lookup = dns && (await networkCheck.lookUp(upstream.host));
    const dial = upstream.dial.reveal();
    if (lookup && 'error' in lookup) findings[index] = networkCheck.failed(upstream, lookup.error);
    else items.push({ id: String(index), core, upstream: lookup ? dialAt(dial, lookup.address) : dial });
  };
  await Promise.all(sample.map(prepare));
  // An item's id is its place in the sample.
  const upstreamOf = (id: string): Candidate['upstream'] => sample[Number(id)]!.upstream;
  await testBatch(items, {
    target: health,
    timeoutMs: timeoutOf(health),
    concurrency: SAMPLE_SIZE,
    signal: AbortSignal.timeout(LIMIT_MS),
    async examine(id, dial) {
      const seen = await (findings[Number(id)] = networkCheck.through(dial, upstreamOf(id), { site }));
      if (!seen.health.ok) return { ok: false, error: seen.health.error ?? 'failed' };
      await whenWorking?.(dial);
      return { ok: true, latencyMs: seen.health.latency_ms ?? 0 };
    },
    onResult(id, result) {
      // A core that refuses an upstream's config never gets as far as `examine`.
      if (!result.ok) findings[Number(id)] ??= networkCheck.failed(upstreamOf(id), result.error);
    },
  });
  return Promise.all(Object.values(findings));
}
