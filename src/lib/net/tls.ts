import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, type ConnectionOptions, type TLSSocket } from 'node:tls';

/** Starts TLS on a stream. It may fail again while it closes, when nobody waits for it any more, and that is dropped. */
export function tlsOver(socket: Duplex, host: string, options?: ConnectionOptions): TLSSocket {
  return connect({ socket, host, servername: isIP(host) ? undefined : host, ...options }).on('error', () => {});
}
