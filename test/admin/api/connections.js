/** The open connections, on a cluster that has these settings. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { SocksClient } from 'socks';
import { expect, onTestFinished, test } from 'vitest';
import { ask } from '../../supervisor/supervision.js';
import { tunnel } from '../../lab/index.js';

const ANN = { user: 'Ann', password: 'a-lab-password' };

export const CONNECTION_SETTINGS = {
  users: [{ name: ANN.user, password: ANN.password }],
  routing: { rules: [{ domain: 'shop.test', to: 'default' }] },
};

/** A tunnel to the origin's echo that has carried five bytes each way. It ends with the test. */
export async function openEcho(lab, proxy, host) {
  const socket = await tunnel(proxy, { ...lab.origin.echo, host });
  // After an orderly close it would stay listed, as half-closed.
  onTestFinished(() => void (socket.destroyed || socket.resetAndDestroy()));
  await echo(socket);
  return socket;
}

export async function echo(socket) {
  socket.write('hello');
  await once(socket.resume(), 'data', { signal: AbortSignal.timeout(10_000) });
}

/** An association that has had one answer, and stays until the test ends. */
async function openUdp({ host, port, user: userId, password }, target) {
  const proxy = { type: 5, host, port, userId, password };
  const destination = { host: '0.0.0.0', port: 0 };
  const client = new SocksClient({ proxy, command: 'associate', destination });
  client.connect();
  const [{ socket: control, remoteHost }] = await once(client, 'established');
  const socket = createSocket('udp4');
  onTestFinished(() => void [control.destroy(), socket.close()]);
  socket.send(SocksClient.createUDPFrame({ remoteHost: target, data: Buffer.from('hello') }), remoteHost.port, host);
  await once(socket, 'message', { signal: AbortSignal.timeout(10_000) });
}

export function connectionsSuite(world) {
  const list = (query = '') => ask(world().cluster, 'GET', `/api/connections${query}`);

  test('connections are listed with their user, rule, server and bytes, and are searched', async () => {
    const { lab, cluster } = world();
    await openEcho(lab, { ...cluster.socks, ...ANN }, 'www.shop.test');
    await openEcho(lab, { ...cluster.http, ...ANN }, '127.0.0.1');
    await openUdp({ ...cluster.socks, ...ANN }, lab.origin.udp);
    const answer = await list();
    const [udp, direct, pooled] = answer.connections;
    const carrierOf = (nodes, { exit }) => nodes.find(({ id }) => id === exit).name;
    const [nodes, aString] = [await cluster.nodes(), expect.any(String)];
    const all = { id: aString, user: 'Ann', client: '127.0.0.1', up_bytes: 5, down_bytes: 5, started_at: aString };
    const tcp = { ...all, port: lab.origin.echo.port, network: 'tcp' };
    const through = (each) => ({ pool: 'default', exit: aString, upstream: carrierOf(nodes, each) });
    const someBytes = { up_bytes: expect.toSatisfy((n) => n >= 5), down_bytes: expect.toSatisfy((n) => n >= 5) };
    expect(answer).toEqual({
      connections: [
        { ...all, ...lab.origin.udp, ...through(udp), ...someBytes, network: 'udp', rule: 'routing.default' },
        { ...tcp, host: '127.0.0.1', rule: expect.stringContaining('private'), pool: null, exit: null, upstream: null },
        { ...tcp, ...through(pooled), host: 'www.shop.test', rule: expect.stringContaining('routing.rules') },
      ],
    });
    for (const [search, found] of [
      ['SHOP.test', [pooled]],
      ['ann 127.0.0.1', [udp, direct, pooled]],
      ['routing.rules', [pooled]],
      ['default', [udp, pooled]],
      ['direct', [direct]],
      [`shop ${pooled.upstream.toUpperCase()}`, [pooled]],
      [direct.id, [direct]],
      ['null', []],
    ])
      expect(await list(`?search=${encodeURIComponent(search)}`), search).toEqual({ connections: found });
    expect(await list('?search=default&limit=1')).toEqual({ total: 3, matching: 2, connections: [udp] });
    await ask(cluster, 'DELETE', `/api/connections/${udp.id}`);
    expect(await list()).toEqual({ connections: [direct, pooled] });
  });

  test.each(['close.test', '127.0.0.1'])("closing one to %s ends the client's socket, and no other", async (host) => {
    const { lab, cluster } = world();
    const proxy = { ...cluster.socks, ...ANN };
    const [kept, closed] = [await openEcho(lab, proxy, host), await openEcho(lab, proxy, host)];
    const path = `/api/connections/${(await list()).connections[0].id}`;
    expect((await cluster.api('DELETE', `${path}?force=1`)).status).toBe(400);
    await echo(closed);
    await ask(cluster, 'DELETE', path);
    await cluster.until(() => closed.destroyed);
    await echo(kept);
    expect(await cluster.api('DELETE', path)).toMatchObject({ status: 404, body: { error: { code: 'not_found' } } });
  });

  test('one that its app has closed leaves the list, though the server would wait for half a minute', async () => {
    const { lab, cluster } = world();
    (await openEcho(lab, { ...cluster.socks, ...ANN }, 'over.test')).end();
    await cluster.until(async () => (await list('?search=over.test')).connections.length === 0, { timeoutMs: 15_000 });
  });

  test.each(['serach=a', 'limit=0', 'limit=many'])('/api/connections?%s is bad input', async (query) => {
    expect((await world().cluster.api('GET', `/api/connections?${query}`)).status).toBe(400);
  });

  test('connections are unavailable while the gateway does not answer', async () => {
    const { cluster } = world();
    await cluster.kill('gateway', 'SIGSTOP');
    // The watchdog replaces it.
    onTestFinished(() => cluster.ready({ exits: 1 }), 60_000);
    const answers = await Promise.all([
      cluster.api('GET', '/api/connections'),
      cluster.api('DELETE', '/api/connections/1'),
    ]);
    for (const answer of answers)
      expect(answer).toMatchObject({ status: 503, body: { error: { code: 'unavailable' } } });
  });
}
