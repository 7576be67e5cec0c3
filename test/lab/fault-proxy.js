/** A bad link before a server: it dies in several ways, lags and limits the rate, with no need for root. */
import { connect, createServer } from 'node:net';
import { seeded } from './seeded.js';
import { bindUdp, ignore, serve } from './sockets.js';

const MAX_WINDOW_BYTES = 1024 * 1024;
/** A connection queues only this far ahead on a slow link, so that a bulk stream does not starve a small request. */
const QUEUE_MS = 10;
const UDP_IDLE_MS = 30_000;

export async function startFaultProxy(target) {
  const link = { mode: 'healthy', roundTripMs: 0, jitterMs: 0, bitsPerSecond: Infinity, stallBytes: Infinity };
  const busyUntil = { up: 0, down: 0 };
  const pumps = new Set();
  let jitterState = 1;
  let connections = 0;
  let lossShare = 0;
  const random = seeded(1);

  /** When bytes handed over now arrive. All connections queue for the one link. */
  function arrival(direction, bytes) {
    busyUntil[direction] = Math.max(busyUntil[direction], performance.now()) + (bytes * 8000) / link.bitsPerSecond;
    jitterState = (jitterState * 48271) % 0x7fffffff;
    return busyUntil[direction] + (link.roundTripMs + (link.jitterMs * jitterState) / 0x7fffffff) / 2;
  }

  function windowBytes() {
    const inFlight = (link.bitsPerSecond / 8000) * (QUEUE_MS + (link.roundTripMs + link.jitterMs) / 2);
    return Math.min(Math.ceil(inFlight), MAX_WINDOW_BYTES);
  }

  function accept(client) {
    connections += 1;
    if (link.mode === 'reset') return client.resetAndDestroy();
    if (link.mode === 'hollow') return swallow(client, link.closeAfterMs);
    if (random() < lossShare) return swallow(client, Infinity);
    const server = connect({ ...target, allowHalfOpen: true, noDelay: true });
    const route = (direction) => ({
      windowBytes,
      arrival: (bytes) => arrival(direction, bytes),
      allowance: () => (link.mode !== 'healthy' ? 0 : direction === 'down' ? link.stallBytes : Infinity),
    });
    const both = [pump(client, server, route('up')), pump(server, client, route('down'))];
    for (const each of both) pumps.add(each);
    client.once('close', () => both.forEach((each) => pumps.delete(each)));
  }

  const { tcp, udp } = await listenOnBoth(accept);
  const closeUdp = relayUdp(udp, target, (direction, message, send) => {
    if (link.mode === 'healthy') setTimeout(send, arrival(direction, message.length) - performance.now());
  });
  const change = (settings) => {
    Object.assign(link, settings);
    for (const flush of pumps) flush();
  };
  return {
    host: tcp.host,
    port: tcp.port,
    /** How many connections have arrived so far. */
    connections: () => connections,
    /** Nothing passes, on old connections or new. Unlike with lost packets, the TCP handshake still completes. */
    drop: () => change({ mode: 'drop' }),
    /** Old and new connections are reset. */
    reset() {
      change({ mode: 'reset' });
      for (const socket of tcp.sockets) socket.resetAndDestroy();
    },
    /** New connections are read and later closed unanswered, as by a server that reaches nothing. Old ones go silent. */
    hollow: ({ closeAfterMs = 2000 } = {}) => change({ mode: 'hollow', closeAfterMs }),
    /** This share of new connections hangs, until `lose(0)`. */
    lose: (share) => (lossShare = share),
    /** Each connection goes silent once this many bytes have come back on it. */
    stallAfter: (stallBytes) => change({ stallBytes }),
    /** Adds this much to every round trip, and up to `jitterMs` more. */
    delay: (roundTripMs, jitterMs = 0) => change({ roundTripMs, jitterMs }),
    /** Limits each direction, over all connections together. */
    limit: (megabitsPerSecond) => change({ bitsPerSecond: megabitsPerSecond * 1e6 }),
    /** Ends a death or a stall. Delay and rate stay: undo them with `delay(0)` and `limit(Infinity)`. */
    heal: () => change({ mode: 'healthy', stallBytes: Infinity }),
    async close() {
      closeUdp();
      await tcp.close();
    },
  };
}

function swallow(socket, closeAfterMs) {
  socket.resume().once('end', () => socket.destroy());
  if (closeAfterMs !== Infinity) setTimeout(() => socket.destroy(), closeAfterMs).unref();
}

/** Copies one direction in order, each piece at its time and up to `allowance()` bytes. Returns its flush. */
function pump(from, to, { arrival, allowance, windowBytes }) {
  const queue = [];
  let held = 0;
  let passed = 0;
  let timer;
  function flush() {
    clearTimeout(timer);
    while (queue.length > 0 && passed < allowance() && !to.writableNeedDrain && !to.destroyed) {
      const [piece] = queue;
      const early = piece.at - performance.now();
      if (early > 0) {
        timer = setTimeout(flush, early);
        break;
      }
      const bytes = piece.bytes.subarray(0, Math.min(piece.bytes.length, allowance() - passed));
      piece.bytes = piece.bytes.subarray(bytes.length);
      if (piece.bytes.length === 0) queue.shift();
      held -= bytes.length;
      passed += bytes.length;
      if (piece.last) to.end();
      else to.write(bytes);
    }
    // Only the part of a chunk that fits the window goes on the link; the rest waits in the socket.
    let bytes;
    while (held < windowBytes() && (bytes = readUpTo(from, Math.ceil(windowBytes() / 2)))) {
      queue.push({ bytes, at: arrival(bytes.length) });
      held += bytes.length;
      if (queue.length === 1) queueMicrotask(flush);
    }
  }
  from.on('readable', flush);
  from.once('end', () => {
    queue.push({ bytes: Buffer.alloc(0), at: arrival(0), last: true });
    flush();
  });
  // After a clean close, what is queued still has to arrive.
  from.on('error', ignore).once('close', (failed) => (failed || !from.readableEnded) && to.destroy());
  to.on('drain', flush);
  return flush;
}

const readUpTo = (socket, limit) => socket.read(socket.readableLength > limit ? limit : undefined);

/** Shadowsocks, QUIC and mKCP use the server's port for UDP too. */
async function listenOnBoth(accept) {
  for (;;) {
    const tcp = await serve(createServer({ allowHalfOpen: true, noDelay: true }, accept));
    const udp = await bindUdp(tcp).catch(ignore);
    if (udp) return { tcp, udp };
    await tcp.close();
  }
}

function relayUdp(listener, target, carry) {
  const sessions = new Map();
  const end = (key) => {
    sessions.get(key).then(({ socket, idle }) => {
      clearTimeout(idle);
      socket.close();
    });
    sessions.delete(key);
  };
  async function open(peer, key) {
    const socket = await bindUdp({ host: target.host });
    socket.on('message', (reply) => {
      carry('down', reply, () => sessions.has(key) && listener.send(reply, peer.port, peer.address));
    });
    return { socket, idle: setTimeout(() => end(key), UDP_IDLE_MS) };
  }
  listener.on('message', async (message, peer) => {
    const key = `${peer.address}:${peer.port}`;
    if (!sessions.has(key)) sessions.set(key, open(peer, key));
    const session = sessions.get(key);
    const { socket, idle } = await session;
    idle.refresh();
    carry('up', message, () => sessions.get(key) === session && socket.send(message, target.port, target.host));
  });
  return () => {
    [...sessions.keys()].forEach(end);
    listener.close();
  };
}
