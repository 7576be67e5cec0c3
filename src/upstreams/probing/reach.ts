/** Tells a server that turns us away from a path that is dead, which look the same through a core. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode } from '../../lib/errors.ts';
import { connectByName } from '../../lib/net/connect.ts';
import { isDialledByTcp } from '../address.ts';
import { firstHop } from '../chain.ts';
import type { Upstream } from '../upstream.ts';
import { atFirstHop, hasPlainTls, tlsFault } from './batch-causes.ts';
import { spokenInstead, wrongProtocolCause } from './wrong-protocol.ts';

/** `silent` completes no TCP handshake, and `mute` completes it and no more. A server on UDP is `unknown`. */
export type Reach = 'answers' | 'refused' | 'silent' | 'resets' | 'mute' | 'bad_tls' | 'unknown';

export interface ReachResult {
  reach: Reach;
  detail?: string;
}

/** A real server waits for its client to speak, so a close within this time comes from something on the way. */
const UNASKED_MS = 300;
/** VMess and Shadowsocks servers read up to a few kB from a client that they do not know, and then close. */
const NOISE_BYTES = 8192;

const UNREACHABLE: Partial<Record<Reach, string>> = {
  refused: 'its server refuses connections',
  silent: 'its server cannot be reached',
  resets: 'connections to its server are reset',
  mute: 'its server completes no TLS handshake',
};

/** Says why a server cannot work whatever it is asked for, if that is plain to see. It sends nothing that a client would not. */
export async function whyUnreachable(
  upstream: Upstream,
  address: string | undefined,
  timeoutMs: number,
  healthUrl: string,
): Promise<string | undefined> {
  const hop = firstHop(upstream);
  if (!isDialledByTcp(hop)) return undefined;
  const [{ reach }, spoken] = await Promise.all([
    checkReach(hop, address ?? hop.host, timeoutMs, { noiseBytes: 0 }),
    spokenInstead(hop, { address, url: healthUrl, signal: AbortSignal.timeout(timeoutMs) }),
  ]);
  const cause = spoken ? wrongProtocolCause(spoken) : UNREACHABLE[reach];
  return cause && atFirstHop(upstream, cause);
}

/** Of a chain it tries the first hop, whose address `address` is. */
export async function checkReach(
  upstream: Upstream,
  address: string,
  timeoutMs: number,
  { noiseBytes = NOISE_BYTES, stop }: { noiseBytes?: number; stop?: AbortSignal } = {},
): Promise<ReachResult> {
  if (upstream.via) return checkReach(upstream.via, address, timeoutMs, { noiseBytes, stop });
  if (!isDialledByTcp(upstream)) return { reach: 'unknown' };
  const signal = AbortSignal.timeout(timeoutMs);
  const connecting = new AbortController();
  const timer = setTimeout(() => connecting.abort(), timeoutMs);
  stop?.addEventListener('abort', () => connecting.abort(), { once: true });
  let socket: Socket | undefined;
  try {
    // Not `signal`, which would close the connection and so pass for the server's doing.
    socket = await connectByName({ host: address, port: upstream.port }, connecting.signal).finally(() =>
      clearTimeout(timer),
    );
    if (!hasPlainTls(upstream)) return { reach: await reactionOf(socket, noiseBytes, signal) };
    const fault = await tlsFault(upstream, socket, signal);
    if (!fault) return { reach: signal.aborted ? 'mute' : 'answers' };
    return /ECONNRESET|EPIPE|no handshake/.test(fault) ? { reach: 'resets' } : { reach: 'bad_tls', detail: fault };
  } catch (error) {
    const code = systemCode(error);
    return { reach: code === 'ECONNREFUSED' ? 'refused' : code === 'ECONNRESET' ? 'resets' : 'silent' };
  } finally {
    socket?.destroy();
  }
}

async function reactionOf(socket: Socket, noiseBytes: number, signal: AbortSignal): Promise<Reach> {
  const reaction = new Promise<'spoke' | 'closed'>((resolve) =>
    socket.once('data', () => resolve('spoke')).once('close', () => resolve('closed')),
  );
  const unasked = await Promise.race([reaction, sleep(UNASKED_MS)]);
  if (unasked) return unasked === 'spoke' ? 'answers' : 'resets';
  if (noiseBytes === 0) return 'unknown';
  if (signal.aborted) return 'mute';
  socket.write(randomBytes(noiseBytes));
  return (await Promise.race([reaction, once(signal, 'abort').then(() => undefined)])) ? 'answers' : 'mute';
}
