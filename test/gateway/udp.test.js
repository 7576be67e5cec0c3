import { SocksClient } from 'socks';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort, ORIGIN_NAME, until } from '../lab/index.js';
import { bindUdp } from '../lab/sockets.js';
import { associate, DIRECT_RULE, useCluster } from './socks-and-http.js';

const ANN = { user: 'ann', password: 'ann-password' };
const BOB = { user: 'bob', password: 'bob-password' };

/** Answers each datagram with its own port before it. */
async function startEcho() {
  const socket = await bindUdp();
  const { port } = socket.address();
  const seen = [];
  socket.on('message', (message, peer) => {
    seen.push(String(message));
    socket.send(`${port} ${message}`, peer.port, peer.address);
  });
  onTestFinished(() => socket.close());
  return { port, seen };
}

describe.each([
  ['on loopback, without users', '127.0.0.1', [{}, {}], ['127.0.0.1', ORIGIN_NAME]],
  // With a port open to the network, no client may reach loopback directly.
  ['on every address, with users', '0.0.0.0', [ANN, BOB], [ORIGIN_NAME, 'other.test']],
])('%s', (_, address, logins, hosts) => {
  const isShared = address === '0.0.0.0';
  const world = useCluster(({ socks }) => ({
    listen: { socks: `${address}:${socks}`, allow: isShared ? ['127.0.0.1'] : undefined },
    users: logins.flatMap(({ user, password }) => (user ? { name: user, password } : [])),
    routing: { rules: [{ domain: 'refused.test', to: 'reject' }, DIRECT_RULE] },
  }));
  const open = (login, options) => associate(world, { ...world.cluster.socks, ...login }, options);

  test('associations at once each reach several targets, as their own user', async () => {
    const echoes = [await startEcho(), await startEcho()];
    const targets = hosts.flatMap((host) => echoes.map(({ port }) => ({ host, port })));
    const relayPorts = await Promise.all(
      [...logins, ...logins, ...logins].map(async (login, number) => {
        const client = await open(login);
        const own = { host: hosts[0], port: (await startEcho()).port };
        const answers = [];
        for (const target of [...targets, own]) answers.push(await client.ask(target, `from ${number}`));
        expect(answers).toEqual([...targets, own].map((from) => ({ from, text: `${from.port} from ${number}` })));
        expect((await world.flows()).find((flow) => flow.port === own.port).user).toBe(login.user ?? null);
        return client.relay.port;
      }),
    );
    const { port } = world.cluster.socks;
    if (isShared) expect(new Set(relayPorts)).toEqual(new Set([port]));
    else expect(new Set([port, ...relayPorts]).size).toBe(7);
  });

  test('associations that name their ports may send in any order', async () => {
    const clients = [];
    for (const login of logins) clients.push(await open(login, { namesPort: true }));
    for (const [index, client] of clients.entries()) {
      const echo = await startEcho();
      await client.ask({ host: ORIGIN_NAME, port: echo.port }, 'x');
      expect((await world.flows()).find((flow) => flow.port === echo.port).user).toBe(logins[index].user ?? null);
    }
  });

  test('an association takes one source, while its control connection is open', async () => {
    const [echo, stranger] = [await startEcho(), await bindUdp()];
    onTestFinished(() => stranger.close());
    const target = { host: ORIGIN_NAME, port: echo.port };
    const other = await open(logins[1]);
    await other.ask(target, 'other');
    const client = await open(logins[0]);
    await client.ask(target, 'first');
    stranger.send(SocksClient.createUDPFrame({ remoteHost: target, data: Buffer.from('stranger') }), client.relay.port);
    await client.ask(target, 'second');
    client.control.socket.end();
    await until(async () => (await world.flows()).length === 1);
    client.send(target, 'late');
    await other.ask(target, 'other');
    expect(echo.seen).toEqual(['other', 'first', 'second', 'other']);
  });

  test.each(hosts)('odd datagrams for %s leave the association working', async (host) => {
    const echo = await startEcho();
    const client = await open(logins[0]);
    const target = { host, port: echo.port };
    const fragment = SocksClient.createUDPFrame({ frameNumber: 1, remoteHost: target, data: Buffer.from('part') });
    for (const noise of [[], [0, 0, 0], [0, 0, 0, 9, 1], [0, 0, 0, 3, 200, 1], fragment])
      client.socket.send(Buffer.from(noise), client.relay.port);
    for (const nowhere of [{ host: 'refused.test' }, { host: 'a b' }, { port: 0 }, { port: await freePort() }])
      client.send({ ...target, ...nowhere }, 'lost');
    const full = 'x'.repeat(1400);
    expect((await client.ask(target, full)).text).toBe(`${echo.port} ${full}`);
    expect(echo.seen).toEqual([full]);
  });

  test('a datagram that is too large for a pool is dropped, and holds up no other', async () => {
    const [echo, client] = [await startEcho(), await open(logins[0])];
    const target = { host: 'large.test', port: echo.port };
    const largest = 'x'.repeat(1900);
    for (let round = 0; round < 2; round++) {
      client.send(target, 'x'.repeat(3000));
      expect((await client.ask(target, largest)).text).toBe(`${echo.port} ${largest}`);
    }
    expect(echo.seen).toEqual([largest, largest]);
  });

  if (!isShared)
    test('a direct datagram may be empty, or as large as UDP allows', async () => {
      const [echo, client] = [await startEcho(), await open({})];
      for (const text of ['', 'x'.repeat(65_000)])
        expect((await client.ask({ host: '127.0.0.1', port: echo.port }, text)).text).toBe(`${echo.port} ${text}`);
    });

  if (isShared)
    test("a source that has lost its association gets its own user's next, and no other", async () => {
      const echo = await startEcho();
      const target = { host: ORIGIN_NAME, port: echo.port };
      const ann = await open(ANN);
      await ann.ask(target, 'ann');
      ann.control.socket.end();
      await until(async () => (await world.flows()).length === 0);
      const bob = await open(BOB);
      ann.send(target, 'stray');
      await bob.ask(target, 'bob');
      await open(ANN);
      await ann.ask(target, 'again');
      expect(echo.seen).toEqual(['ann', 'bob', 'again']);
    });
});
