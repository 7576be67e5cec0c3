/** The soak's users. Each connection ends as one outcome: when it began, was answered and ended, who carried it, and how it failed. */
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import WebSocket, { WebSocketServer } from 'ws';
import { authority, checksum, sha256, tunnel, udpExchange } from '../../test/lab/index.js';
import { carrierOf } from '../../test/lab/origin.js';

const SITES = 40;
const DOWNLOAD = { size: 6e6, rate: 4e5 };
const MESSAGES = { count: 40, everyMs: 250 };
const TIMEOUT_MS = 15_000;
const DATAGRAM = { tries: 8, timeoutMs: 1000 };

/** `proxies` are used in turn, and `udp` for datagrams. Gives the function that stops it all. */
export async function startTraffic(lab, { proxies, udp, random, record }) {
  const { ca } = await authority();
  const sockets = new WebSocketServer({ noServer: true });
  lab.origin.onUpgrade((request, socket, head) =>
    sockets.handleUpgrade(request, socket, head, (peer) => {
      peer.on('error', () => {}).on('message', (message) => peer.send(message));
      peer.send(String(carrierOf(request.socket.remoteAddress)));
    }),
  );
  let stopped = false;
  let count = 0;
  const running = new Set();

  function start(kind, work) {
    const outcome = { kind, startedAt: performance.now() };
    const done = work(outcome, count++)
      .catch((error) => (outcome.error = error.code ?? error.message))
      .then(() => {
        running.delete(done);
        record({ ...outcome, endedAt: performance.now() });
      });
    running.add(done);
    return done;
  }

  /** Runs `talk` on a TLS connection, which fails once it has been silent for too long. */
  const overTls = (talk) => async (outcome, number) => {
    const host = `site-${Math.floor(random() * SITES)}.test`;
    const socket = await tunnel(proxies[number % proxies.length], { host, port: lab.origin.ports.https });
    const secure = connectTls({ socket, ca, servername: host });
    const silence = setTimeout(() => secure.destroy(new Error('silence')), TIMEOUT_MS);
    try {
      await once(
        secure.on('error', () => {}),
        'secureConnect',
      );
      outcome.answeredAt = performance.now();
      await talk({ secure, host, outcome, number, heard: () => silence.refresh() });
    } finally {
      clearTimeout(silence);
      secure.destroy();
    }
  };

  const fetching = (size, rate) =>
    overTls(async ({ secure, host, outcome, number, heard }) => {
      const path = `/bytes/${size}?seed=${number}${rate ? `&rate=${rate}` : ''}`;
      const outgoing = httpRequest({
        path,
        headers: { host, connection: 'keep-alive' },
        createConnection: () => secure,
      });
      const [response] = await once(outgoing.on('error', () => {}).end(), 'response');
      outcome.carrier = Number(response.headers['x-carrier']);
      const chunks = [];
      try {
        for await (const chunk of response) chunks.push((heard(), chunk));
      } finally {
        // Whatever arrived must be right, even of a download that was cut.
        const body = Buffer.concat(chunks);
        outcome.corrupted =
          sha256(body) !== checksum(body.length, number) || (response.complete && body.length !== size);
      }
    });

  const chatting = overTls(async ({ secure, host, outcome, heard }) => {
    const peer = new WebSocket(`ws://${host}/`, { createConnection: () => secure }).on('error', () => {});
    const closed = once(peer, 'close').then(() => Promise.reject(new Error('closed')));
    closed.catch(() => {});
    const next = async () => String((await Promise.race([once(peer, 'message'), closed]))[0]);
    outcome.carrier = Number(await next());
    for (let sent = 0; sent < MESSAGES.count; sent++) {
      peer.send(`message ${sent}`);
      outcome.corrupted ||= (await next()) !== `message ${sent}`;
      heard();
      await sleep(MESSAGES.everyMs);
    }
  });

  /** UDP promises nothing, so it asks again, as a resolver would. */
  async function asking(outcome, number) {
    const target = { ...lab.origin.udp, host: `site-${number % SITES}.test` };
    for (outcome.lost = 0; outcome.lost < DATAGRAM.tries; outcome.lost++) {
      const reply = await udpExchange(udp, target, `datagram ${number}`, DATAGRAM).catch(() => {});
      if (reply) return void (outcome.corrupted = String(reply) !== `datagram ${number}`);
    }
    throw new Error('no reply');
  }

  async function repeat(kind, work) {
    while (!stopped) await Promise.all([start(kind, work), sleep(500)]);
  }
  const timers = [
    setInterval(() => start('request', fetching(2000)), 100),
    setInterval(() => start('udp', asking), 500),
  ];
  const loops = [1, 2, 3].flatMap(() => [
    repeat('download', fetching(DOWNLOAD.size, DOWNLOAD.rate)),
    repeat('websocket', chatting),
  ]);
  return async () => {
    stopped = true;
    timers.forEach(clearInterval);
    await Promise.all([...loops, ...running]);
  };
}
