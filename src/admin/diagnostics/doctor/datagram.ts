/** Whether a UDP service answers through an exit. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Endpoint } from '../../../lib/net/endpoint.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { formatDuration, SECOND } from '../../../lib/units.ts';
import type { Visit } from './visit.ts';

const RESEND_MS = SECOND;
const QUIC_MIN_BYTES = 1200;
const STUN_PORTS = [3478, 19302];

const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A service ignores what it cannot read, so the port picks the words. */
export function greetingFor(port: number): { kind: string; bytes: Buffer } {
  // It asks for the root's name servers.
  if (port === 53)
    return { kind: 'DNS', bytes: Buffer.concat([randomBytes(2), hex('0100 0001 0000 0000 0000 00 0002 0001')]) };
  if (port === 123) return { kind: 'NTP', bytes: Buffer.concat([hex('23'), Buffer.alloc(39), randomBytes(8)]) };
  if (STUN_PORTS.includes(port))
    return { kind: 'STUN', bytes: Buffer.concat([hex('0001 0000 2112a442'), randomBytes(12)]) };
  // A QUIC server answers a version that does not exist with those that it has.
  return {
    kind: 'QUIC',
    bytes: Buffer.concat([hex('c0 1a2a3a4a 08'), randomBytes(8), hex('08'), randomBytes(8)], QUIC_MIN_BYTES),
  };
}

/** `dial` is one for UDP. It never throws. */
export async function visitByUdp(dial: Dial, target: Endpoint, timeoutMs: number): Promise<Visit> {
  const startedAt = performance.now();
  const { bytes } = greetingFor(target.port);
  const framed = Buffer.concat([Buffer.from([bytes.length >> 8, bytes.length & 0xff]), bytes]);
  const signal = AbortSignal.timeout(timeoutMs);
  const tunnel = await dial(target, signal).catch(() => undefined);
  if (!tunnel) return { ok: false, error: 'the exit does not run' };
  tunnel.on('error', () => {}).write(framed);
  const resending = setInterval(() => tunnel.write(framed), RESEND_MS);
  try {
    await once(tunnel, 'readable', { signal });
    if (tunnel.read() === null) throw new Error('closed');
    return { ok: true, latency_ms: Math.round(performance.now() - startedAt) };
  } catch {
    return {
      ok: false,
      error: signal.aborted ? `no answer within ${formatDuration(timeoutMs)}` : 'closed without an answer',
    };
  } finally {
    clearInterval(resending);
    tunnel.destroy();
  }
}
