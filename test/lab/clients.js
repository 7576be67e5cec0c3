/** What an app does with a proxy. A proxy is `{ type: 'socks' | 'http', host, port, user?, password? }`. */
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { isIP } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { SocksClient } from 'socks';
import { authority } from './certificates.js';
import { bindUdp, dial, ignore } from './sockets.js';

const TIMEOUT_MS = 10_000;

export const basicAuth = ({ user, password }) => `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;

const proxyHeaders = (proxy) => (proxy.user ? { 'proxy-authorization': basicAuth(proxy) } : {});

function socksCommand(proxy, command, destination, socket, timeout) {
  const { host, port, user: userId, password } = proxy;
  return { proxy: { type: 5, host, port, userId, password }, command, destination, timeout, existing_socket: socket };
}

/** A TCP connection to `{ host, port }` that may be half-closed. Without a proxy it is direct. */
export async function tunnel(proxy, target, { timeoutMs = TIMEOUT_MS } = {}) {
  const socket = await dial(proxy ?? target);
  try {
    if (proxy?.type === 'socks') {
      await SocksClient.createConnection(socksCommand(proxy, 'connect', target, socket, timeoutMs));
      // The library hands the socket over, and sets it flowing, one turn later.
      await new Promise(setImmediate);
    } else if (proxy) {
      await httpConnect(proxy, target, socket, timeoutMs);
    }
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function httpConnect(proxy, { host, port }, socket, timeoutMs) {
  const path = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const headers = { host: path, ...proxyHeaders(proxy) };
  const outgoing = httpRequest({ method: 'CONNECT', path, headers, createConnection: () => socket });
  outgoing.on('error', ignore);
  const [response, , head] = await once(outgoing.end(), 'connect', { signal: AbortSignal.timeout(timeoutMs) });
  if (response.statusCode !== 200) throw new Error(`The proxy answered CONNECT with ${response.statusCode}`);
  if (head.length > 0) socket.unshift(head);
}

/** One request on a new connection: `{ status, headers, body, text, carrier, firstByteMs, totalMs }`. */
export async function request(proxy, address, { method = 'GET', headers, body, timeoutMs = TIMEOUT_MS } = {}) {
  const url = new URL(address);
  const secure = url.protocol === 'https:';
  const target = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port) || (secure ? 443 : 80) };
  const forwarded = proxy?.type === 'http' && !secure;
  const { ca } = secure ? await authority() : {};
  const startedAt = performance.now();
  const signal = AbortSignal.timeout(timeoutMs);
  const socket = forwarded ? await dial(proxy) : await tunnel(proxy, target, { timeoutMs });
  try {
    const servername = isIP(target.host) ? undefined : target.host;
    const stream = secure ? connectTls({ socket, ca, host: target.host, servername }).on('error', ignore) : socket;
    const outgoing = httpRequest({
      method,
      path: forwarded ? url.href : url.pathname + url.search,
      headers: { host: url.host, ...(forwarded && proxyHeaders(proxy)), ...headers },
      createConnection: () => stream,
      signal,
    });
    const [response] = await once(outgoing.on('error', ignore).end(body), 'response');
    const firstByteMs = performance.now() - startedAt;
    const received = Buffer.concat(await response.toArray());
    return {
      status: response.statusCode,
      headers: response.headers,
      body: received,
      get text() {
        return received.toString();
      },
      carrier: parseCarrier(response.headers['x-carrier']),
      firstByteMs,
      totalMs: performance.now() - startedAt,
    };
  } finally {
    socket.destroy();
  }
}

const parseCarrier = (text) => Number(text) || text;

/** The number of the upstream that carried a request to the origin, 'direct', or undefined if none arrived. */
export function carrier(proxy, url, options) {
  return request(proxy, url, options).then((response) => response.carrier, ignore);
}

/** Everything that a socket delivers until the other side closes. */
export async function readToEnd(socket, { timeoutMs = TIMEOUT_MS } = {}) {
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).resume();
  if (!socket.readableEnded) await once(socket, 'end', { signal: AbortSignal.timeout(timeoutMs) });
  return Buffer.concat(chunks);
}

/** Sends one datagram through a SOCKS5 association of its own, and gives the reply. */
export async function udpExchange(proxy, target, message, { timeoutMs = TIMEOUT_MS } = {}) {
  const control = await dial(proxy);
  const socket = await bindUdp({ host: proxy.host });
  try {
    const client = new SocksClient(socksCommand(proxy, 'associate', { host: '0.0.0.0', port: 0 }, control, timeoutMs));
    const established = once(client, 'established');
    client.connect(control);
    const [{ remoteHost: relay }] = await established;
    socket.send(SocksClient.createUDPFrame({ remoteHost: target, data: Buffer.from(message) }), relay.port, relay.host);
    const [frame] = await once(socket, 'message', { signal: AbortSignal.timeout(timeoutMs) });
    return SocksClient.parseUDPFrame(frame).data;
  } finally {
    socket.close();
    control.destroy();
  }
}
