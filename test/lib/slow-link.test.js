/** A host whose IPv4 address is slow to answer, and whose IPv6 address leads nowhere. */
import dns from 'node:dns';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Worker } from 'node:worker_threads';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connectToAny } from '../../src/lib/net/connect.ts';
import { download } from '../../src/lib/net/download.ts';
import { checkReach } from '../../src/upstreams/probing/reach.ts';

const HELD_SERVER = `
  const { parentPort, workerData } = require('node:worker_threads');
  const server = require('node:http').createServer((_, response) => response.end('hello'));
  server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
    parentPort.postMessage(server.address().port);
    Atomics.wait(workerData, 0, 0);
  });`;

/** While its queue is full the kernel drops a new handshake, which the client then repeats after a second. */
async function heldServer() {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(HELD_SERVER, { eval: true, workerData: gate });
  const [port] = await once(worker, 'message');
  const queued = [1, 2].map(() => connect(port, '127.0.0.1').on('error', () => {}));
  await Promise.all(queued.map((socket) => once(socket, 'connect')));
  onTestFinished(() => {
    for (const socket of queued) socket.destroy();
    return worker.terminate();
  });
  return { port, release: () => Atomics.store(gate, 0, 1) && Atomics.notify(gate, 0) };
}

async function slowHost() {
  const { port, release } = await heldServer();
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation((_host, _options, done) => {
    process.nextTick(done, null, [
      { address: '127.0.0.1', family: 4 },
      { address: '::1', family: 6 },
    ]);
    setTimeout(release, 100);
  });
  onTestFinished(() => lookup.mockRestore());
  return port;
}

const get = (url, route) => download(url, { route, timeoutMs: 30_000, maxBytes: 100 });

it('is downloaded from', async () => {
  expect(String((await get(`http://slow.test:${await slowHost()}/`, { via: 'direct' })).body)).toBe('hello');
});

it('is not called unreachable as a server', async () => {
  const upstream = { protocol: 'socks', host: 'slow.test', port: await slowHost() };
  expect(await checkReach(upstream, upstream.host, 30_000, { noiseBytes: 0 })).toEqual({ reach: 'unknown' });
});

it('serves as a proxy', async () => {
  const route = { via: 'proxy', url: `http://slow.test:${await slowHost()}` };
  expect(String((await get('http://provider.test/', route)).body)).toBe('hello');
});

it('does not hold up another address, and can be given up', async () => {
  const { port } = await heldServer();
  const other = createServer().listen(port, '127.0.0.2');
  onTestFinished(() => void other.close());
  await once(other, 'listening');
  const socket = await connectToAny(['127.0.0.1', '127.0.0.2'], port);
  expect(socket.remoteAddress).toBe('127.0.0.2');
  socket.destroy();
  await expect(connectToAny(['127.0.0.1'], port, AbortSignal.timeout(10))).rejects.toThrow('aborted');
});
