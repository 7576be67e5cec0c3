import { vlessDial } from '../../lib/net/tunnel.ts';
import { pollUntil } from '../../lib/wait.ts';
import { isDialledByTcp } from '../address.ts';
import { firstHop } from '../chain.ts';
import type { CoreBuild } from '../cores/core.ts';
import { loggedCause, lookAtServer, type Sighting } from './batch-causes.ts';
import type { BatchMember } from './batch-config.ts';
import type { RunningBatch } from './batch-process.ts';
import { probe, type HealthTarget } from './probe.ts';

/** `mayWork`: nothing was seen to be wrong with the server, so the fault may be the URL's. */
export type TestResult = { ok: true; latencyMs: number } | { ok: false; error: string; mayWork?: boolean };

export interface MemberProbeOptions {
  target: HealthTarget;
  timeoutMs: number;
  signal?: AbortSignal;
}

/** sing-box logs a failure just after it closes the connection. */
const LOG_LAG = { timeoutMs: 100, everyMs: 50 };
const SERVER_ACCEPTS = ', though the server accepts connections: wrong credentials or settings?';
const FRONT_ACCEPTS = ', though its front accepts connections: wrong settings, or is the server behind it down?';

/** Makes one request through one upstream of a running batch. */
export async function probeMember(
  core: CoreBuild,
  batch: RunningBatch,
  member: BatchMember,
  { target, timeoutMs, signal }: MemberProbeOptions,
): Promise<TestResult> {
  const looking = new AbortController();
  const stopLooking = (): void => looking.abort();
  let sighting: Promise<Sighting> | undefined;
  const timers: NodeJS.Timeout[] = [];
  const look = (): Promise<Sighting> => {
    timers.push(setTimeout(stopLooking, timeoutMs / 2));
    return (sighting ??= lookAtServer(member.upstream, looking.signal, target.url));
  };
  // Starting halfway, the look at a silent server ends with the probe and costs no time of its own.
  timers.push(setTimeout(() => void look(), timeoutMs / 2));
  signal?.addEventListener('abort', stopLooking);
  try {
    const result = await probe(vlessDial(batch.endpoint, member.clientId), target, { timeoutMs, signal });
    if (result.ok) return { ok: true, latencyMs: result.latencyMs };
    const { failure, error } = result;
    if (signal?.aborted || (failure !== 'closed' && failure !== 'timeout'))
      return { ok: false, error, mayWork: failure !== 'unreachable' };
    const seen = await look();
    const readLog = async (): Promise<string | undefined> => loggedCause(await batch.output(), member.tag);
    const isLogged = core.name === 'sing-box' && failure === 'closed';
    if (seen.cause) return { ok: false, error: seen.cause };
    const { via } = member.upstream;
    const logged = isLogged && (await pollUntil(readLog, LOG_LAG));
    if (logged) return { ok: false, error: via ? `somewhere in the chain: ${logged}` : logged };
    const hint = seen.accepts ? (via ? FRONT_ACCEPTS : SERVER_ACCEPTS) : '';
    return {
      ok: false,
      error: `${failure === 'timeout' ? 'timed out: ' : ''}${error}${hint}`,
      mayWork: seen.accepts ?? !isDialledByTcp(firstHop(member.upstream)),
    };
  } finally {
    timers.forEach(clearTimeout);
    signal?.removeEventListener('abort', stopLooking);
    stopLooking();
  }
}
