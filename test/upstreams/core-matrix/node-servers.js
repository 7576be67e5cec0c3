// The servers that no core provides, and the sites that the tests visit. Each resolves to `{ port, stop }`.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import ssh2 from 'ssh2';
import { certificate, key, password } from './credentials.js';

/** Servers dial from this address, so the origin can tell their requests from direct ones. */
export const SERVER_ADDRESS = '127.0.1.1';

export async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, stop: () => void server.close() };
}

/** Answers a request, or a datagram on `udpPort`, with the address that it came from. A request gets its body back. */
export async function startOrigin() {
  const web = await listening(
    createHttpServer((request, response) => {
      response.setHeader('peer', request.socket.remoteAddress);
      request.toArray().then(
        (chunks) => response.end(Buffer.concat(chunks)),
        () => {},
      );
    }),
  );
  const udp = createSocket('udp4').on('message', (text, peer) =>
    udp.send(`${text} from ${peer.address}`, peer.port, peer.address),
  );
  await once(udp.bind(0, '127.0.0.1'), 'listening');
  return {
    port: web.port,
    udpPort: udp.address().port,
    url: `http://127.0.0.1:${web.port}/`,
    stop: () => (web.stop(), udp.close()),
  };
}

/** The TLS site whose handshake REALITY and ShadowTLS borrow. */
export const startCover = () => listening(createSecureServer({ key, cert: certificate, allowHTTP1: true }));

function relay(stream, port) {
  pipeline(stream, connect({ host: '127.0.0.1', port, localAddress: SERVER_ADDRESS }), stream, () => {});
}

export const NODE_SERVERS = {
  http2: () =>
    listening(
      createSecureServer({ key, cert: certificate }).on('stream', (stream, headers) => {
        const isKnown = headers['proxy-authorization'] === `Basic ${btoa(`user:${password}`)}`;
        stream.respond({ ':status': isKnown ? 200 : 407 }, { endStream: !isKnown });
        if (isKnown) relay(stream, Number(headers[':authority'].split(':').at(-1)));
      }),
    ),
  ssh: () =>
    listening(
      new ssh2.Server({ hostKeys: [ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).private] }, (client) =>
        client
          .on('authentication', (attempt) =>
            attempt.password === password ? attempt.accept() : attempt.reject(['password']),
          )
          .on('tcpip', (accept, _reject, { destPort }) => relay(accept(), destPort))
          .on('error', () => {}),
      ),
    ),
};
