/** A pool's connections between plain sockets, with the real watch and a made-up verdict. */
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Flow } from '../../src/gateway/metering/flows.ts';
import { Limits } from '../../src/gateway/metering/limits.ts';
import { Attempt } from '../../src/gateway/pools/attempt.ts';
import { Connection, LIMITS } from '../../src/gateway/pools/connection.ts';
import { ExitEvidence } from '../../src/gateway/pools/evidence.ts';
import { Stalls } from '../../src/gateway/pools/stalls.ts';
import { Watch } from '../../src/gateway/pools/watch.ts';
import { Placements } from '../../src/gateway/sites/placements.ts';
import { dial, readToEnd, serve, sha256, until } from '../lab/index.js';
import { clientHello } from './openings.js';

const RESPONSE_HEADER = Buffer.alloc(2);
const hello = await clientHello();

async function startRig({ retry = true, isPicked = true, level = {}, rate } = {}) {
  const exit = { id: 'e1', server: 'exit-1', state: 'serving' };
  const probed = new ExitEvidence();
  const limits = new Limits();
  limits.follow({ name: 'kid', rate });
  const rig = { attempts: [], connections: [], probed, limits, stalls: new Stalls() };
  const watch = new Watch({
    stalls: rig.stalls,
    pool: { plan: { name: 'default', exits: [exit], retry }, isPlacing: () => false, hindranceOf() {} },
    choice: { usable: [exit], sites: new Placements(), search() {}, awaitsSearch: () => false },
    blame: { answered() {}, replied() {}, failed() {} },
    siteProbes: { noteAnswer() {} },
    exitProbes: {
      stateOf: () => probed,
      limitsOf: () => ({ silenceMs: 1, firstProbeMs: 1 }),
      tellNothingOf: () => false,
      suspect() {},
    },
    servers: { of: () => ({ isDown: false }), askedAt: Infinity },
    report() {},
  });
  const listen = async (accept) => {
    const { host, port, close } = await serve(createServer({ allowHalfOpen: true }, accept));
    onTestFinished(close);
    return { host, port };
  };
  const target = await listen(async (socket) => {
    await once(socket, 'readable');
    // An attempt may be given up before it has sent anything.
    if (socket.readableLength > 0) rig.attempts.push(socket);
  });
  const carrier = {
    events: watch,
    attempt: (connection, sent) =>
      Object.assign(new Attempt(target, Buffer.concat(sent), connection, level.buffer), {
        exit: isPicked ? exit : undefined,
      }),
    failureOf() {},
  };
  const front = await listen((socket) =>
    socket.once('data', (first) => {
      const flow = new Flow(socket, { host: 'site.test', port: 443, network: 'tcp' }, level);
      if (rate) limits.add(socket, flow);
      // A pacer that has been idle grants the turn at once.
      if (rate) void flow.pacing.awaitTurn(first);
      rig.connections.push(new Connection(flow, 'site.test', first, carrier));
    }),
  );
  rig.attempt = (index) => until(() => rig.attempts[index], { everyMs: 2 });
  rig.open = async (opening = hello) => {
    const index = rig.attempts.length;
    const client = await dial(front);
    onTestFinished(() => client.destroy());
    client.write(opening);
    return [client, await rig.attempt(index)];
  };
  return rig;
}

test('a redial sends the same bytes, and the app sees no response header', async () => {
  const rig = await startRig();
  const [client, first] = await rig.open();
  first.write(RESPONSE_HEADER);
  rig.probed.ejectedAt = performance.now();
  const second = await rig.attempt(1);
  expect(second.read()).toEqual(hello);
  second.end('\0\0answer');
  expect(String(await readToEnd(client))).toBe('answer');
});

test('what an app has sent before it closed is not sent again', async () => {
  const rig = await startRig();
  const [client, first] = await rig.open('DELETE / HTTP/1.1\r\n\r\n');
  client.end();
  await readToEnd(first);
  rig.probed.ejectedAt = Infinity;
  first.destroy();
  await readToEnd(client);
  expect(rig.connections[0].attempts).toHaveLength(1);
});

test("a ClientHello is saved even if HAProxy's word on its exit is lost", async () => {
  const rig = await startRig({ isPicked: false });
  const [client] = await rig.open();
  (await rig.attempt(1)).end('\0\0answer');
  expect(String(await readToEnd(client))).toBe('answer');
});

test("a level's buffer is the most that is held for a reader who has stopped", async () => {
  const rig = await startRig({ level: { buffer: 32_768 } });
  const [, server] = await rig.open();
  server.write(Buffer.alloc(50e6));
  const { client } = rig.connections[0].flow;
  expect(await until(() => client.writableLength)).toBeLessThanOrEqual(32_768);
});

test('attempts are bounded', async () => {
  const rig = await startRig();
  rig.probed.ejectedAt = Infinity;
  const [client] = await rig.open();
  (await rig.attempt(LIMITS.attempts - 1)).destroy();
  expect(await readToEnd(client)).toHaveLength(0);
  expect(rig.attempts).toHaveLength(LIMITS.attempts);
});

test.each([
  ['a POST', 'POST / HTTP/1.1\r\n\r\n', 0],
  ['more than the buffer holds', `GET / HTTP/1.1\r\nA: ${'a'.repeat(LIMITS.heldBytes)}\r\n\r\n`, 0],
  ['a connection past the time limit', hello, LIMITS.totalMs],
  ['a ClientHello with retry off', hello, 0, false],
])('%s is not redialled', async (_, payload, laterMs, retry) => {
  const rig = await startRig({ retry });
  const [client, first] = await rig.open(payload);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + laterMs);
  onTestFinished(() => clock.mockRestore());
  rig.probed.ejectedAt = Infinity;
  first.destroy();
  await readToEnd(client);
  expect(rig.connections[0].attempts).toHaveLength(1);
});

test.each(['client', 'server'])('after the %s has half-closed, the other side can still send', async (closer) => {
  const [client, server] = await (await startRig()).open();
  server.write('\0\0hi');
  await Promise.all([once(client, 'data'), once(server, 'data')]);
  const [first, second] = closer === 'client' ? [client, server] : [server, client];
  first.end();
  await readToEnd(second);
  const late = randomBytes(3_000_000);
  second.end(late);
  expect(sha256(await readToEnd(first))).toBe(sha256(late));
});

test.each(['up', 'down'])('a reader that stops holds back the sender, %s', async (direction) => {
  const [client, server] = await (await startRig()).open();
  server.write('\0\0hi');
  await once(client, 'readable');
  const sender = direction === 'up' ? client : server;
  const megabyte = Buffer.alloc(1e6);
  const isTaken = () => Promise.race([new Promise((done) => sender.write(megabyte, () => done(true))), sleep(300)]);
  let taken = 0;
  while (taken < 200 && (await isTaken())) taken++;
  expect(taken).toBeLessThan(100);
});

test('many large downloads to slow readers arrive intact, though they share read buffers', async () => {
  const rig = await startRig();
  const pairs = [];
  // Unlike a ClientHello, this is never sent twice, however long the others take to open.
  const opening = 'POST / HTTP/1.1\r\n\r\n';
  while (pairs.length < 24) pairs.push(await rig.open(opening));
  const transfer = async ([client, server], index) => {
    const block = randomBytes(1_000_003);
    const [sent, received] = [createHash('sha1'), createHash('sha1')];
    const send = async () => {
      // Pauses and small pieces make a connection hand its large buffer back.
      for (const piece of [
        RESPONSE_HEADER,
        ...Array(4)
          .fill([block, block, block.subarray(index, 99)])
          .flat(),
      ]) {
        if (piece !== RESPONSE_HEADER) sent.update(piece);
        await new Promise((done) => server.write(piece, done));
        await sleep(index % 3);
      }
      server.resume().end();
    };
    const receive = async () => {
      for await (const chunk of client) {
        received.update(chunk);
        if (index % 2) await sleep(3);
      }
    };
    await Promise.all([send(), receive()]);
    expect(received.digest('hex')).toBe(sent.digest('hex'));
  };
  await Promise.all(pairs.map(transfer));
});

test("an upload that waits for its user's rate is not overdue until all of it has gone out", async () => {
  const rig = await startRig({ rate: 4000 });
  const request = `POST / HTTP/1.1\r\n\r\n${'x'.repeat(600_000)}`;
  const [, server] = await rig.open(request);
  server.resume();
  await until(() => server.bytesRead > 7000);
  expect(rig.probed.overdue.size).toBe(0);
  rig.limits.follow({ name: 'kid' });
  await until(() => server.bytesRead === request.length && rig.probed.overdue.size === 1);
});

test("an answer that waits for its user's rate has not stalled, and one that stops after that has", async () => {
  const rig = await startRig({ rate: 1000 });
  const [client, server] = await rig.open('POST / HTTP/1.1\r\n\r\n');
  client.resume();
  server.write(`\0\0HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n${'x'.repeat(16_000)}`);
  const [connection] = rig.connections;
  await until(() => connection.flow.isHeld);
  connection.heardAt -= 10_000;
  expect(rig.stalls.take()).toEqual([]);
  rig.limits.follow({ name: 'kid' });
  await until(() => !connection.flow.isHeld);
  expect(rig.stalls.take()).toEqual([]);
  connection.heardAt -= 10_000;
  expect(rig.stalls.take()).toHaveLength(1);
});
