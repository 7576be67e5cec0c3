import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkServerIdentity, connect, rootCertificates, type ConnectionOptions, type TLSSocket } from 'node:tls';

/** Starts TLS on a stream. It may fail again while it closes, when nobody waits for it any more, and that is dropped. */
export function tlsOver(socket: Duplex, host: string, options?: ConnectionOptions): TLSSocket {
  return connect({ socket, host, servername: isIP(host) ? undefined : host, ...options }).on('error', () => {});
}

/** Trusts these beside the usual authorities. A host that shows one of them is known by it, whatever name it holds. */
export function trusting(certificates: X509Certificate[]): ConnectionOptions {
  return {
    ca: [...rootCertificates, ...certificates.map(String)],
    // A host's own certificate is enough, without the authority that signed it.
    allowPartialTrustChain: true,
    checkServerIdentity: (host, shown) =>
      certificates.some(({ raw }) => raw.equals(shown.raw)) ? undefined : checkServerIdentity(host, shown),
  };
}
