import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Where a cluster finds the lab's servers. The Docker harness sets an address that containers can reach. */
export const LAB_HOST = process.env.EXITPOOL_LAB_HOST ?? '127.0.0.1';

export const ignore = () => {};

/** Starts a TCP server whose `close` also ends its connections. */
export async function serve(server, { host = LAB_HOST, port = 0 } = {}) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('error', ignore).once('close', () => sockets.delete(socket));
  });
  await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  return {
    host,
    port: server.address().port,
    sockets,
    async close() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

export async function bindUdp({ host = LAB_HOST, port = 0 } = {}) {
  const socket = createSocket('udp4');
  await once(socket.bind(port, host), 'listening');
  return socket.on('error', ignore);
}

/**
 * They lie below the ports that outgoing connections are given. Each test worker has its own part, since a port looks
 * free to the others until its server starts, and again while a test has that server killed.
 */
function ownPorts() {
  const [first, count, workers] = [10_100, 17_700, 3];
  const worker = process.env.VITEST_POOL_ID;
  const from = first + (worker ? (worker % workers) * (count / workers) : 0);
  return [from, from + (worker ? count / workers : count)];
}

const handedOut = new Set();

/** A port that is free for TCP and UDP, and that this process has not been given before. */
export async function freePort(host = '127.0.0.1') {
  for (;;) {
    const port = randomInt(...ownPorts());
    const tcp = await serve(createServer(), { host, port }).catch((error) => {
      if (error.code !== 'EADDRINUSE') throw error;
    });
    const udp = tcp && (await bindUdp({ host, port }).catch(ignore));
    udp?.close();
    await tcp?.close();
    if (udp && !handedOut.has(port)) {
      handedOut.add(port);
      return port;
    }
  }
}

export async function dial({ host, port }) {
  const socket = connect({ host, port, allowHalfOpen: true, noDelay: true });
  await once(socket, 'connect');
  return socket.on('error', ignore);
}

export async function accepts(endpoint) {
  const socket = await dial(endpoint).catch(ignore);
  socket?.destroy();
  return socket !== undefined;
}
