/** One connection of each kind. Each fills in its outcome: when it was answered, who carried it, and whether it came whole. */
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls, createSecureContext } from 'node:tls';
import WebSocket, { WebSocketServer } from 'ws';
import { authority, basicAuth, checksum, dial, sha256, tunnel, udpExchange } from '../../../test/lab/index.js';
import { carrierOf } from '../../../test/lab/origin.js';
import { ignore } from '../../../test/lab/sockets.js';

const SILENCE_MS = 15_000;
const MESSAGES = { count: 40, everyMs: 250 };
const DATAGRAM = { tries: 10, timeoutMs: 1500 };
const ORDER = 'x'.repeat(300);
/** What an app cannot count: a TLS goodbye or a last frame, heads that the HTTP port rewrites, a datagram's framing. */
const UNSEEN_BYTES = { tunnel: 64, forwarded: 512, datagram: 8, handshake: 4096 };

export async function exchangesWith(origin, ledger) {
  const secureContext = createSecureContext({ ca: (await authority()).ca });
  const sockets = new WebSocketServer({ noServer: true });
  origin.onUpgrade((request, socket, head) =>
    sockets.handleUpgrade(request, socket, head, (peer) => {
      peer.on('error', ignore).on('message', (message) => peer.send(message));
      peer.send(String(carrierOf(request.socket.remoteAddress)));
    }),
  );

  /** Runs `talk` on a new connection, which fails once it has been silent for too long. */
  async function connected(outcome, proxy, { isPlain, size = 0 }, talk) {
    const { site: host, user } = outcome;
    const port = isPlain ? origin.ports.http : origin.ports.https;
    const isForwarded = isPlain && proxy.type === 'http';
    const socket = await (isForwarded ? dial(proxy) : tunnel(proxy, { host, port }, { timeoutMs: SILENCE_MS }));
    outcome.clientPort = socket.localPort;
    const endCount = isForwarded ? undefined : ledger.follow(user, socket);
    const stream = isPlain ? socket : connectTls({ socket, secureContext, servername: host }).on('error', ignore);
    let silence;
    const silent = new Promise((_, reject) => (silence = setTimeout(reject, SILENCE_MS, new Error('silence'))));
    const heard = () => ((outcome.answeredAt ??= performance.now()), silence.refresh());
    let isWhole = false;
    try {
      if (!isPlain) await Promise.race([once(stream, 'secureConnect'), silent]).then(heard);
      const base = isForwarded ? `http://${host}:${port}` : '';
      const headers = { host: `${host}:${port}`, ...(isForwarded && { 'proxy-authorization': basicAuth(proxy) }) };
      await Promise.race([talk({ stream, base, headers, heard }), silent]);
      isWhole = true;
    } finally {
      clearTimeout(silence);
      const unsure = isWhole ? 0 : size + UNSEEN_BYTES.handshake;
      if (endCount) endCount({ isWhole, unsure: unsure + UNSEEN_BYTES.tunnel });
      else ledger.add(user, { down: outcome.bytes ?? 0, unsure: unsure + UNSEEN_BYTES.forwarded + ORDER.length });
      stream.destroy();
    }
  }

  async function ask(outcome, { stream, base, headers, heard }, { path, method, body }) {
    const outgoing = httpRequest({
      method,
      path: base + path,
      headers: { ...headers, connection: 'keep-alive' },
      createConnection: () => stream,
    });
    const [response] = await once(outgoing.on('error', ignore).end(body), 'response');
    const { 'x-exitpool-reason': reason, 'x-carrier': carrier } = response.headers;
    if (!carrier) throw new Error(`${response.statusCode} ${reason}`);
    Object.assign(outcome, { status: response.statusCode, carrier: Number(carrier) || carrier });
    heard();
    return response;
  }

  return {
    get: (outcome, proxy, { isPlain, size, rate }) =>
      connected(outcome, proxy, { isPlain, size }, async (link) => {
        const path = `/bytes/${size}?seed=${outcome.id}${rate ? `&rate=${rate}` : ''}`;
        const response = await ask(outcome, link, { path });
        const chunks = [];
        try {
          for await (const chunk of response) chunks.push((link.heard(), chunk));
        } finally {
          // Whatever arrived must be right, even of a download that was cut.
          const body = Buffer.concat(chunks);
          const isShort = response.complete && outcome.status === 200 && body.length !== size;
          outcome.bytes = body.length;
          if (isShort || sha256(body) !== checksum(body.length, outcome.id)) outcome.corrupted = true;
        }
      }),

    post: (outcome, proxy, { isPlain }) =>
      connected(outcome, proxy, { isPlain }, async (link) => {
        await (await ask(outcome, link, { method: 'POST', path: `/count/${outcome.id}`, body: ORDER })).toArray();
      }),

    chat: (outcome, proxy) =>
      connected(outcome, proxy, {}, async ({ stream, heard }) => {
        const peer = new WebSocket(`ws://${outcome.site}/`, { createConnection: () => stream }).on('error', ignore);
        const closed = once(peer, 'close').then(() => Promise.reject(new Error('closed')));
        closed.catch(ignore);
        const next = async () => String((await Promise.race([once(peer, 'message'), closed]))[0]);
        const carrier = await next();
        outcome.carrier = Number(carrier) || carrier;
        for (let sent = 0; sent < MESSAGES.count; sent++) {
          peer.send(`message ${sent}`);
          if ((await next()) !== `message ${sent}`) outcome.corrupted = true;
          heard();
          await sleep(MESSAGES.everyMs);
        }
      }),

    /** UDP promises nothing, so it asks again, as a resolver would. */
    async datagram(outcome, proxy) {
      for (let tries = 0; tries < DATAGRAM.tries; tries++) {
        const pause = sleep(DATAGRAM.timeoutMs);
        const reply = await udpExchange(proxy, { ...origin.udp, host: outcome.site }, 'who', DATAGRAM).catch(ignore);
        const known = reply && { up: 'who'.length, down: reply.length };
        ledger.add(outcome.user, { ...known, unsure: UNSEEN_BYTES.datagram * (reply ? 1 : 2) });
        if (reply)
          return void Object.assign(outcome, { answeredAt: performance.now(), carrier: Number(reply) || 'direct' });
        await pause;
      }
      throw new Error('no reply');
    },
  };
}
