/** The relay's connections between plain sockets, with the real watch and a made-up verdict. */
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection, LIMITS } from '../../src/relay/connection.ts';
import { Watch } from '../../src/relay/watch.ts';
import { dial, readToEnd, serve, sha256, until } from '../lab/index.js';
import { clientHello, vlessHeader } from './openings.js';
import { Stalls } from '../../src/relay/stalls.ts';

const RESPONSE_HEADER = Buffer.alloc(2);
const hello = Buffer.concat([vlessHeader(), await clientHello()]);

async function startRelay() {
  const exit = { id: 'e1', slot: 1, live: true };
  const standing = { workedAfter: -Infinity };
  const rig = { attempts: [], connections: [], standing };
  const watch = new Watch({
    stalls: new Stalls(),
    plan: () => ({ name: 'default', exits: [exit] }),
    inquiry: { standingOf: () => standing, limitsOf: () => ({ silenceMs: 1, firstProbeMs: 1 }), suspect() {} },
    askHaproxy: async (tickets) => ({ carriers: new Map(tickets.map((ticket) => [ticket, 1])), down: new Set() }),
    report() {},
  });
  const listen = async (accept) => {
    const { host, port, close } = await serve(createServer({ allowHalfOpen: true }, accept));
    onTestFinished(close);
    return { host, port };
  };
  const target = await listen(async (socket) => {
    await once(socket, 'readable');
    const first = socket.read();
    // The relay may give up an attempt before it has sent anything.
    if (!first) return;
    socket.unshift(first.subarray(first.indexOf('\r\n') + 2));
    rig.attempts.push(socket);
  });
  const front = await listen((socket) =>
    rig.connections.push(new Connection(socket, target, watch, { admit: () => ({ address: '127.0.0.1' }) })),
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

test('a redial sends the same bytes, and the app sees one response header', async () => {
  const rig = await startRelay();
  const [client, first] = await rig.open();
  first.write(RESPONSE_HEADER);
  rig.standing.ejectedAt = performance.now();
  const second = await rig.attempt(1);
  expect(second.read()).toEqual(hello);
  second.end('\0\0answer');
  expect(String(await readToEnd(client))).toBe('\0\0answer');
});

test('attempts are bounded', async () => {
  const rig = await startRelay();
  rig.standing.ejectedAt = Infinity;
  const [client] = await rig.open();
  (await rig.attempt(LIMITS.attempts - 1)).destroy();
  expect(await readToEnd(client)).toHaveLength(0);
  expect(rig.attempts).toHaveLength(LIMITS.attempts);
});

test.each([
  ['a POST', 'POST / HTTP/1.1\r\n\r\n', 0],
  ['more than the buffer holds', `GET / HTTP/1.1\r\nA: ${'a'.repeat(LIMITS.heldBytes)}\r\n\r\n`, 0],
  ['a connection past the time limit', '', LIMITS.totalMs],
])('%s is not redialled', async (_, payload, laterMs) => {
  const rig = await startRelay();
  const [client, first] = await rig.open(Buffer.concat([vlessHeader(), Buffer.from(payload)]));
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + laterMs);
  onTestFinished(() => clock.mockRestore());
  rig.standing.ejectedAt = Infinity;
  first.destroy();
  await readToEnd(client);
  expect(rig.connections[0].attempts).toBe(1);
});

test.each(['client', 'server'])('after the %s has half-closed, the other side can still send', async (closer) => {
  const [client, server] = await (await startRelay()).open();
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
  const [client, server] = await (await startRelay()).open();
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
  const rig = await startRelay();
  const pairs = [];
  // Unlike a ClientHello, this is never sent twice, however long the others take to open.
  const opening = Buffer.concat([vlessHeader(), Buffer.from('POST / HTTP/1.1\r\n\r\n')]);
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
        sent.update(piece);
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
