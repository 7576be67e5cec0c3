import { once } from 'node:events';
import { connect, isIPv4 } from 'node:net';
import { Duplex } from 'node:stream';
import type { Secret } from '../base/secret.ts';
import type { Endpoint } from './endpoint.ts';

/** Opens a byte stream to a target. Success says nothing of the target until bytes come back. */
export type Dial = (target: Endpoint, signal?: AbortSignal) => Promise<Duplex>;

export const directDial: Dial = async (target, signal) => {
  const socket = connect({ ...target, noDelay: true, signal });
  await once(socket, 'connect');
  return socket;
};

/** Dials through a core's plain VLESS inbound, which is how an exit takes traffic. */
export function vlessDial(inbound: Endpoint, id: Secret): Dial {
  return async (target, signal) => {
    const socket = await directDial(inbound, signal);
    let header: Buffer | undefined = requestHeader(id, target);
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
    return tunnel;
  };
}

/** The version, and the length of the add-ons, of which plain VLESS has none. */
export const RESPONSE_HEADER_BYTES = 2;
export const VLESS_COMMAND = { tcp: 1, udp: 2 } as const;
export const VLESS_ADDRESS = { ipv4: 1, name: 2, ipv6: 3 } as const;

function requestHeader(id: Secret, { host, port }: Endpoint): Buffer {
  // Cores read an IPv6 address that arrives as a name.
  const address = isIPv4(host)
    ? [VLESS_ADDRESS.ipv4, ...host.split('.').map(Number)]
    : [VLESS_ADDRESS.name, Buffer.byteLength(host), ...Buffer.from(host)];
  const uuid = Buffer.from(id.reveal().replaceAll('-', ''), 'hex');
  return Buffer.from([0, ...uuid, 0, VLESS_COMMAND.tcp, port >> 8, port & 0xff, ...address]);
}
