/** The site at the far end. Upstream N reaches it from 127.0.1.N, which tells who carried a request. */
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { issueCertificate } from './certificates.js';
import { crowdNumberOf } from './crowd.js';
import { seededChunks } from './payload.js';
import { bindUdp, ignore, LAB_HOST, serve } from './sockets.js';

export const ORIGIN_NAME = 'origin.lab.test';

// Upstreams arrive on loopback and containers going direct on LAB_HOST, which exists only in a private namespace.
const host = LAB_HOST === '127.0.0.1' ? LAB_HOST : '0.0.0.0';

/** The number of the upstream that this peer address belongs to, or 'direct'. */
export function carrierOf(address) {
  const number = /^127\.(?:0\.1|3\.\d+)\.(\d+)$/.exec(address)?.[1];
  return number ? Number(number) : (crowdNumberOf(address) ?? 'direct');
}

/**
 * HTTP and HTTPS answer these paths; `?delay=MS` holds back any of them.
 *   /generate_204                 status 204, or `origin.healthStatus`
 *   /who                          JSON `{ carrier, host }`
 *   /ip                           the peer's address
 *   /bytes/SIZE?seed=S&rate=BPS   seeded bytes, at so many bytes a second
 *   /status/CODE                  that status
 *   /count/KEY                    a POST adds one to `origin.posts.get(KEY)`; answers the count
 * `origin.routes` maps further paths to handlers, and `origin.hits(path)` counts requests.
 * `origin.shutOut(host, carriers, how)` has a host meet these upstreams with 'drop', 'reset' or an HTTP status.
 * `origin.onVisit(host, carrier)`, if set, hears of each request and each ClientHello.
 */
export async function startOrigin() {
  const requestCounts = new Map();
  const origin = { healthStatus: 204, posts: new Map(), routes: new Map() };
  const shutOuts = new Map();
  /** How the host turns this connection away, if it does. A reset is carried out here. */
  function turnAway(host, socket) {
    origin.onVisit?.(host, carrierOf(socket.remoteAddress));
    const { carriers, how } = shutOuts.get(host) ?? {};
    if (!carriers?.includes(carrierOf(socket.remoteAddress))) return undefined;
    if (how === 'reset') socket.destroy();
    return how;
  }
  const handle = (request, response) => {
    const url = new URL(request.url, 'http://origin');
    increment(requestCounts, url.pathname);
    const how = turnAway(request.headers.host?.replace(/:\d+$/, ''), request.socket);
    if (!how) answer(origin, url, request, response).catch(() => response.destroy());
    else if (Number.isInteger(how))
      response.writeHead(how, { 'x-carrier': carrierOf(request.socket.remoteAddress) }).end();
  };
  const options = { keepAliveTimeout: 120_000, requestTimeout: 0, noDelay: true };
  // Without this, Node takes a client's half-close for the end of the exchange.
  const target = (server) => Object.assign(server, { httpAllowHalfOpen: true });
  const http = await serve(target(createHttpServer(options, handle)), { host });
  const secure = createHttpsServer({ ...options, ...(await tlsForAnyName(turnAway)) }, handle);
  const https = await serve(secure, { host });
  const echo = await serve(
    createServer({ allowHalfOpen: true, noDelay: true }, (socket) => socket.pipe(socket)),
    { host },
  );
  // A socket on 0.0.0.0 would answer a container from the bridge's address, and not from the one that was asked.
  const udp = await bindUdp({ host: '127.0.0.1' });
  const udpSockets = [udp, ...(host === LAB_HOST ? [] : [await bindUdp({ port: udp.address().port })])];
  for (const socket of udpSockets)
    socket.on('message', (message, peer) => {
      socket.send(String(message) === 'who' ? String(carrierOf(peer.address)) : message, peer.port, peer.address);
    });
  return Object.assign(origin, {
    ports: { http: http.port, https: https.port, echo: echo.port, udp: udp.address().port },
    url: (path = '/who', name = ORIGIN_NAME) => `http://${name}:${http.port}${path}`,
    tlsUrl: (path = '/who', name = ORIGIN_NAME) => `https://${name}:${https.port}${path}`,
    /** A TCP echo that keeps writing after the client's half-close. */
    echo: { host: ORIGIN_NAME, port: echo.port },
    /** A UDP echo. The datagram `who` is answered with its carrier. */
    udp: { host: ORIGIN_NAME, port: udp.address().port },
    /** Hands over the HTTPS requests that ask for another protocol. */
    onUpgrade: (listener) => secure.on('upgrade', listener),
    shutOut: (host, carriers, how) => shutOuts.set(host, { carriers, how }),
    hits: (path) => requestCounts.get(path) ?? 0,
    async close() {
      for (const socket of udpSockets) socket.close();
      await Promise.all([http, https, echo].map((server) => server.close()));
    },
  });
}

function increment(counts, key) {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

async function answer(origin, url, request, response) {
  const route = origin.routes.get(url.pathname);
  if (route) return route(request, response);
  const [, action, argument] = url.pathname.split('/');
  const carrier = carrierOf(request.socket.remoteAddress);
  if (action === 'count' && request.method === 'POST') increment(origin.posts, argument);
  request.on('error', ignore).resume();
  if (url.searchParams.has('delay')) await sleep(Number(url.searchParams.get('delay')), undefined, { ref: false });
  response.setHeader('x-carrier', carrier);
  switch (action) {
    case 'generate_204':
      return response.writeHead(origin.healthStatus).end();
    case 'who':
      return response.end(JSON.stringify({ carrier, host: request.headers.host }));
    case 'ip':
      return response.end(request.socket.remoteAddress);
    case 'count':
      return response.end(String(origin.posts.get(argument) ?? 0));
    case 'bytes':
      response.writeHead(200, { 'content-length': argument });
      return pipeline(paced(Number(argument), url.searchParams), response);
    default:
      return response.writeHead(action === 'status' ? Number(argument) : 404).end();
  }
}

async function* paced(size, query) {
  const rate = Number(query.get('rate') ?? Infinity);
  const startedAt = performance.now();
  let sent = 0;
  for (const chunk of seededChunks(size, query.get('seed') ?? 0, Math.ceil(rate / 20))) {
    const early = startedAt + (sent / rate) * 1000 - performance.now();
    if (early > 0) await sleep(early);
    sent += chunk.length;
    yield chunk;
  }
}

async function tlsForAnyName(turnAway) {
  const contexts = new Map();
  return {
    ...(await issueCertificate(['127.0.0.1', LAB_HOST])),
    SNICallback(name, done) {
      if (typeof turnAway(name, this) === 'string') return;
      if (!contexts.has(name)) contexts.set(name, issueCertificate([name]).then(createSecureContext));
      contexts.get(name).then((context) => done(null, context), done);
    },
  };
}
