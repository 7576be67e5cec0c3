/** Runs in the second namespace: tries every way to the origin through the given ports, and prints those that worked. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { SocksClient } from 'socks';
import { carrier, request } from '../../lab/clients.js';

const { targets, url, udp, login, stray } = JSON.parse(process.argv[2]);
const options = { timeoutMs: 2500 };

async function datagram({ host, port }) {
  const socket = createSocket('udp4').on('error', () => {});
  socket.send(SocksClient.createUDPFrame({ remoteHost: udp, data: Buffer.from('who') }), port, host);
  return once(socket, 'message', { signal: AbortSignal.timeout(options.timeoutMs) }).finally(() => socket.close());
}

async function associated(target) {
  const proxy = { ...target, type: 5, userId: login?.user, password: login?.password };
  const client = new SocksClient({ proxy, command: 'associate', destination: { host: '0.0.0.0', port: 0 } });
  client.connect();
  const [{ remoteHost }] = await once(client, 'established');
  return datagram({ host: target.host, port: remoteHost.port });
}

const ways = {
  socks: (target) => carrier({ type: 'socks', ...target, ...login }, url, options),
  http: (target) => carrier({ type: 'http', ...target, ...login }, url, options),
  udp: associated,
  admin: async ({ host, port }) =>
    (await request(undefined, `http://${host}:${port}/api/users`, options)).status === 200,
};
// A firewall drops some attempts, whose connect would wait for minutes.
const givenUp = sleep(options.timeoutMs);
// Beside an association of this machine, a stray datagram could be taken for its first.
const tries = targets.flatMap((target) =>
  Object.entries(stray ? { stray: datagram } : ways).map(async ([way, attempt]) =>
    (await Promise.race([attempt(target).catch(() => {}), givenUp])) ? `${way} ${target.port}` : [],
  ),
);
console.log(JSON.stringify((await Promise.all(tries)).flat().sort()));
process.exit();
