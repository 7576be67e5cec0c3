/**
 * Why an upstream failed. Its client sees only a close or silence, and v2ray and Xray drop log lines under load,
 * so we look at the server ourselves. What we see words the failure, and decides only where no health URL works.
 */
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import pLimit from 'p-limit';
import { systemCode } from '../../lib/errors.ts';
import { connectToAny } from '../../lib/net/connect.ts';
import { tlsOver } from '../../lib/net/tls.ts';
import { isDialledByTcp, serverName, type Addressed } from '../address.ts';
import { firstHop } from '../chain.ts';
import { displayName } from '../subscriptions/formats/caveats.ts';
import type { Upstream } from '../upstream.ts';
import { spokenInstead, wrongProtocolCause } from './wrong-protocol.ts';

/** `cause` is a fault seen for certain. Without one, `accepts` says whether the server took a TCP connection. */
export interface Sighting {
  cause?: string;
  accepts?: boolean;
}

const NAME_NOT_FOUND = "the server's name was not found";
const REFUSED = 'the server refused the connection';
const NO_ROUTE = 'there is no route to the server';
const SYSTEM_CAUSES = new Map([
  ['ENOTFOUND', NAME_NOT_FOUND],
  ['EAI_AGAIN', `${NAME_NOT_FOUND}: DNS did not answer`],
  ['ECONNREFUSED', REFUSED],
  ['ENETUNREACH', NO_ROUTE],
  ['EHOSTUNREACH', NO_ROUTE],
]);
const LOGGED_CAUSES: [RegExp, string][] = [
  [/connection refused/, REFUSED],
  [/x509: |certificate/, "TLS failed: the server's certificate is not trusted"],
  [/reality verification/, 'TLS failed: the server did not accept the REALITY key or short id'],
  [/CRYPTO_ERROR|tls: /, 'TLS failed in the handshake'],
  [/host key/, "the server's host key is not the expected one"],
  [/authenticat/i, 'the server rejected the credentials'],
  [/timeout|deadline exceeded/, 'timed out: the server did not answer'],
];

/** The system's resolver cannot be cancelled, so look-ups queue here, where they can be given up. */
const lookups = pLimit(2);

/** Says of which server a fault was seen: of a chain, that is its first hop. */
export function atFirstHop(upstream: Upstream, fault: string): string {
  return upstream.via ? `at its front ${displayName(firstHop(upstream))}: ${fault}` : fault;
}

/** With the `url` that it failed to reach, a protocol that was only assumed is checked too. */
export async function lookAtServer(upstream: Upstream, signal: AbortSignal, url?: string): Promise<Sighting> {
  if (upstream.via) {
    const { cause, accepts } = await lookAtServer(firstHop(upstream), signal, url);
    return { accepts, cause: cause && atFirstHop(upstream, cause) };
  }
  if (upstream.protocol === 'direct') return {};
  let socket: Socket | undefined;
  try {
    const addresses = await systemAddresses(upstream.host, signal);
    if (!isDialledByTcp(upstream) || !addresses[0]) return {};
    socket = await connectToAny(addresses, upstream.port, signal);
    const address = socket.remoteAddress;
    const fault = await tlsFault(upstream, socket, signal);
    // A vendor may allow few connections at a time.
    socket.destroy();
    const spoken = url && (await spokenInstead(upstream, { address, url, signal }));
    return { accepts: true, cause: spoken ? wrongProtocolCause(spoken) : fault };
  } catch (error) {
    return { cause: SYSTEM_CAUSES.get(systemCode(error) ?? '') };
  } finally {
    socket?.destroy();
  }
}

/** The cause that sing-box logged for an outbound, in our words: its own may quote credentials. */
export function loggedCause(output: string, tag: string): string | undefined {
  const line = output.split('\n').findLast((each) => each.includes(`[${tag}]: `));
  return line && LOGGED_CAUSES.find(([pattern]) => pattern.test(line))?.[1];
}

/** IPv4 first, which every network has. */
export async function systemAddresses(host: string, signal: AbortSignal): Promise<string[]> {
  if (isIP(host)) return [host];
  const found = await Promise.race([
    lookups(() => (signal.aborted ? [] : lookup(host, { all: true }))),
    once(signal, 'abort').then(() => []),
  ]);
  return found.sort((a, b) => a.family - b.family).map(({ address }) => address);
}

/** REALITY shows us another site, ECH is there to keep the name off the wire, and a mask hides TLS itself. */
export function hasPlainTls({ tls, transport }: Addressed): boolean {
  return tls !== undefined && !tls.reality && !tls.ech && !tls.disableSni && !tls.clientKey && !transport?.masks;
}

export async function tlsFault(upstream: Addressed, socket: Socket, signal: AbortSignal): Promise<string | undefined> {
  const { tls } = upstream;
  if (!tls || !hasPlainTls(upstream)) return undefined;
  const hasOwnCheck = tls.pinnedSha256 ?? tls.pinnedPublicKeys ?? tls.verifyNames;
  const trust = { ca: tls.certificate, rejectUnauthorized: !tls.insecure && !hasOwnCheck };
  try {
    await once(tlsOver(socket, serverName(upstream), trust), 'secureConnect', { signal });
    return undefined;
  } catch (error) {
    return signal.aborted ? undefined : `TLS failed (${systemCode(error) ?? 'no handshake'})`;
  }
}
