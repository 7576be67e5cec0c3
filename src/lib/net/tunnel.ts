import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { Secret } from '../secret.ts';
import { connectByName } from './connect.ts';
import type { Endpoint } from './endpoint.ts';
import { requestHeader, RESPONSE_HEADER_BYTES } from './vless.ts';

/** Opens a byte stream to a target. Success says nothing of the target until bytes come back. */
export type Dial = (target: Endpoint, signal?: AbortSignal) => Promise<Duplex>;

/** Dials through a core's plain VLESS inbound, which is how an exit takes traffic. For UDP, each datagram follows its length. */
export function vlessDial(
  inbound: Endpoint,
  id: Secret,
  network: 'tcp' | 'udp' = 'tcp',
): (...dial: Parameters<Dial>) => Promise<Duplex & Pick<Socket, 'ref' | 'unref'>> {
  return async (target, signal) => {
    const socket = await connectByName(inbound, signal);
    let header: Buffer | undefined = requestHeader(id.reveal(), target, network);
    let unreadHeader = RESPONSE_HEADER_BYTES;
    const tunnel = new Duplex({
      allowHalfOpen: false,
      read: () => void socket.resume(),
      // The header leaves with the first bytes: a core waits for them before it dials on.
      write(chunk: Buffer, _encoding, done): void {
        socket.write(header ? Buffer.concat([header, chunk]) : chunk, done);
        header = undefined;
      },
      final: (done) => void socket.end(done),
      destroy(error, done): void {
        socket.destroy();
        done(error);
      },
    });
    socket.on('data', (chunk: Buffer) => {
      const payload = chunk.subarray(unreadHeader);
      unreadHeader = Math.max(0, unreadHeader - chunk.length);
      if (payload.length > 0 && !tunnel.push(payload)) socket.pause();
    });
    socket.on('end', () => tunnel.push(null)).on('error', (error) => tunnel.destroy(error));
    return Object.assign(tunnel, { ref: () => socket.ref(), unref: () => socket.unref() });
  };
}
