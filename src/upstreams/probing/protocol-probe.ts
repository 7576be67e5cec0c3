/** A running exit shows a wrong guess of protocol only as a close or as silence. This puts the cause into its probe. */
import type { Dial } from '../../lib/net/tunnel.ts';
import { MINUTE } from '../../lib/units.ts';
import type { Upstream } from '../upstream.ts';
import { probe, type HealthTarget, type ProbeOptions, type ProbeResult } from './probe.ts';
import { spokenInstead, wrongProtocolCause, type Spoken } from './wrong-protocol.ts';

/** A dead server is probed again and again, and is greeted only this often. */
const ASK_EVERY_MS = 10 * MINUTE;

const answers = new WeakMap<Upstream, { at: number; spoken: Promise<Spoken | undefined> }>();

export async function probeUpstream(
  { upstream, address }: { upstream: Upstream; address?: string },
  dial: Dial,
  target: HealthTarget,
  options: ProbeOptions,
): Promise<ProbeResult> {
  if (!upstream.protocolAssumed) return probe(dial, target, options);
  const halfway = Math.ceil(options.timeoutMs / 2);
  const ask = (): Promise<Spoken | undefined> => {
    const known = answers.get(upstream);
    if (known && performance.now() - known.at < ASK_EVERY_MS) return known.spoken;
    const spoken = spokenInstead(upstream, { address, url: target.url, signal: AbortSignal.timeout(halfway) });
    answers.set(upstream, { at: performance.now(), spoken });
    return spoken;
  };
  // Starting halfway, the greeting of a silent server ends with the probe.
  const timer = setTimeout(() => void ask(), halfway);
  const result = await probe(dial, target, options);
  clearTimeout(timer);
  if (result.ok) answers.set(upstream, { at: performance.now(), spoken: Promise.resolve(undefined) });
  if (result.ok || options.signal?.aborted || !['closed', 'timeout'].includes(result.failure)) return result;
  const spoken = await ask();
  return spoken ? { ...result, error: wrongProtocolCause(spoken) } : result;
}
