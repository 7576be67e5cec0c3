import { isIP } from 'node:net';
import pLimit from 'p-limit';
import { messageOf } from '../../lib/errors.ts';
import { SECOND } from '../../lib/units.ts';
import { dialAt } from '../address.ts';
import { firstHop } from '../chain.ts';
import { chooseCore, omissions } from '../cores/capabilities.ts';
import type { CoreBinary, CoreName } from '../cores/core.ts';
import type { Upstream } from '../upstream.ts';
import { atFirstHop } from './batch-causes.ts';
import { testBatch, type BatchItem, type TestResult } from './batch.ts';

export const TESTER_DEFAULTS = { timeoutMs: 5 * SECOND, concurrency: 128 };
const CONCURRENT_LOOKUPS = 16;

export interface TesterOptions {
  /** The cores to choose from, as `inspectCore` gives them. */
  cores: CoreBinary[];
  /** What to request through each upstream. */
  url: string;
  /** The status that counts as working. Absent: 204 for a `generate_204` URL, else any 2xx or 3xx. */
  status?: number;
  timeoutMs?: number;
  concurrency?: number;
  /** Turns a server's name into an IP address, in place of the system's DNS. */
  resolve?: (host: string) => Promise<string>;
  onResult?: (result: TestedUpstream) => void;
  signal?: AbortSignal;
}

/** `omitted` lists the settings that `core` ran it without. There is no `core` when none could run it. */
export type TestedUpstream = TestResult & { upstream: Upstream; core?: CoreName; omitted: string[] };

/**
 * Makes a real request through every upstream. Gives the working ones first, fastest first, then the others in the
 * order given. After an abort it gives the results that it has.
 */
export async function testUpstreams(upstreams: Upstream[], options: TesterOptions): Promise<TestedUpstream[]> {
  const { url, status, signal } = options;
  const results: TestedUpstream[] = [];
  const report = (index: number, result: TestResult, core?: CoreBinary): void => {
    const upstream = upstreams[index]!;
    results[index] = { ...result, upstream, core: core?.name, omitted: core ? omissions(core, upstream) : [] };
    options.onResult?.(results[index]);
  };

  const items = new Map<string, BatchItem>();
  await pLimit(CONCURRENT_LOOKUPS).map(upstreams, async (upstream, index) => {
    if (signal?.aborted) return;
    const choice = chooseCore(upstream, options.cores);
    if ('reason' in choice) {
      const remedy = choice.wouldRun ? ` (needs ${choice.wouldRun})` : '';
      return report(index, { ok: false, error: choice.reason + remedy });
    }
    try {
      items.set(String(index), { id: String(index), upstream: await located(upstream, options), core: choice.core });
    } catch (error) {
      report(index, { ok: false, error: atFirstHop(upstream, `the server's name was not found: ${messageOf(error)}`) });
    }
  });

  await testBatch([...items.values()], {
    target: { url, status },
    timeoutMs: options.timeoutMs ?? TESTER_DEFAULTS.timeoutMs,
    concurrency: options.concurrency ?? TESTER_DEFAULTS.concurrency,
    signal,
    onResult: (id, result) => report(Number(id), result, items.get(id)?.core),
  });
  const latency = (result: TestedUpstream): number => (result.ok ? result.latencyMs : Number.MAX_VALUE);
  return results.filter(Boolean).sort((a, b) => latency(a) - latency(b));
}

async function located(upstream: Upstream, { resolve }: TesterOptions): Promise<Upstream> {
  const hop = firstHop(upstream);
  if (!resolve || hop.protocol === 'direct' || hop.host === 'localhost' || isIP(hop.host)) return upstream;
  return dialAt(upstream, await resolve(hop.host));
}
