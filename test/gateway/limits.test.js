/** Rates, limits on connections and wrong logins, on a real cluster. Times are only ever held to a least. */
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  basicAuth,
  carrier,
  checksum,
  freePort,
  ORIGIN_NAME,
  readToEnd,
  request,
  seededChunks,
  serve,
  sha256,
  startPhone,
  tunnel,
  until,
} from '../lab/index.js';
import { bindUdp } from '../lab/sockets.js';
import { ask } from '../supervisor/supervision.js';
import { associate, DIRECT_RULE, expectEagerClientServed, socks5, talk, useCluster, WAYS } from './socks-and-http.js';

const RATE = 1e6;
const password = 'secret';
const ownPort = { type: 'http', host: '127.0.0.1', port: await freePort() };

const world = useCluster(async () => ({
  listen: { share: await freePort() },
  share: { host: '127.0.0.1' },
  install: { auto: false },
  routing: { rules: [DIRECT_RULE] },
  levels: { child: { rate: '8Mbit', connections: 50 }, brief: { idle: '3s' }, hasty: { halfClosed: '2s' } },
  users: [
    { name: 'kid', password, level: 'child' },
    { name: 'ann', password, rate: '1MB/s', port: ownPort.port, allow: ownPort.host },
  ],
}));
const api = (...args) => ask(world.cluster, ...args);
const as = (user, via = 'socks') => ({ ...world.cluster[via], user, password });
const add = (name, fields) => api('POST', '/api/users', { name, password, ...fields });
const set = (name, fields) => api('PATCH', `/api/users/${name}`, fields);
const viewOf = async (name) => (await api('GET', '/api/users')).find((user) => user.name === name);

async function expectPaced(bytes, work) {
  const startedAt = performance.now();
  await work();
  // A tenth of a second may pass at once.
  expect(performance.now() - startedAt).toBeGreaterThan((1000 * bytes) / RATE - 150);
}

async function download(proxy, size, host) {
  const { body } = await request(proxy, world.lab.origin.url(`/bytes/${size}`, host), { timeoutMs: 30_000 });
  expect(sha256(body)).toBe(checksum(size));
}

async function open(proxy, target = world.lab.origin.echo) {
  const socket = await tunnel(proxy, target);
  world.toClose.push(() => socket.destroyed || socket.resetAndDestroy());
  return socket;
}

test("a user's own limits win over their level's, and a rate that could be read two ways is refused", async () => {
  const inLevel = { rate: '8Mbit', rate_bytes: RATE, connections: 50, from_level: ['rate', 'connections'] };
  expect(await viewOf('kid')).toMatchObject(inLevel);
  const { stdout } = await world.cluster.cli('users', 'set', 'kid', '--rate', '500 kB/s', '--connections', '3');
  expect(stdout).toMatch(/kid .* 500kB\/s +0\/3 [^]*rate is overridden \(the profile has none\)/);
  const { status, body } = await world.cluster.api('PATCH', '/api/users/kid', { rate: 8 });
  expect([status, body.error.message]).toEqual([400, expect.stringMatching(/kid: rate: could be bits or bytes/)]);
  await api('DELETE', '/api/users/kid/overrides');
  expect(await viewOf('kid')).toMatchObject(inLevel);
});

test('one rate covers SOCKS, CONNECT, plain HTTP, an own port and a phone, through a pool and direct', async () => {
  const phone = await startPhone(world.lab, (await api('GET', '/api/users/ann/link')).link);
  onTestFinished(phone.close);
  const proxies = [as('ann'), as('ann', 'http'), ownPort, phone];
  const size = 300_000;
  const secure = () => request(as('ann', 'http'), world.lab.origin.tlsUrl(`/bytes/${size}`), { timeoutMs: 30_000 });
  await expectPaced(9 * size, () =>
    Promise.all([secure(), ...WAYS.flatMap(([, host]) => proxies.map((proxy) => download(proxy, size, host)))]),
  );
});

describe.each(WAYS)('%s', (way, host) => {
  test('an upload is paced, by a tunnel and by plain HTTP', async () => {
    world.lab.origin.routes.set('/sum', async (upload, response) => response.end(sha256(await upload.toArray())));
    const options = { method: 'POST', body: Buffer.concat([...seededChunks(400_000)]) };
    const upload = async (via) => (await request(as('kid', via), world.lab.origin.url('/sum', host), options)).text;
    await expectPaced(800_000, async () =>
      expect(await Promise.all(['socks', 'http'].map(upload))).toEqual(Array(2).fill(checksum(400_000))),
    );
  });

  test('a half-close follows the bytes that were held', () =>
    expectEagerClientServed(world, as('kid'), host, (target) => socks5(as('kid'), target)));

  test('a rate that is set and then lifted applies to an open connection, which loses nothing', async () => {
    const name = `late-${way.length}`;
    await add(name);
    const socket = await open(as(name), { host, port: world.lab.origin.echo.port });
    const chunks = [];
    const received = () => chunks.reduce((total, { length }) => total + length, 0);
    socket.on('data', (chunk) => chunks.push(chunk)).write('x');
    await until(received);
    chunks.length = 0;
    await set(name, { rate: '64kbit' });
    const startedAt = performance.now();
    for (const chunk of seededChunks(5e6)) socket.write(chunk);
    await until(() => received() >= 12_000);
    expect(received()).toBeLessThan(8 * (performance.now() - startedAt) + 6000);
    await set(name, { rate: null });
    await until(() => received() === 5e6);
    expect(sha256(chunks)).toBe(checksum(5e6));
  });

  test('datagrams over the rate are dropped, each way', async () => {
    const name = `udp-${way.length}`;
    await add(name, { rate: '10kB/s' });
    const site = await bindUdp();
    onTestFinished(() => site.close());
    const client = await associate(world, as(name));
    const target = { host, port: site.address().port };
    const got = { up: 0, down: 0 };
    site.on('message', (message, peer) => {
      got.up += message.length;
      for (let copies = 0; copies < 5; copies++) site.send(message, peer.port, peer.address);
    });
    client.socket.on('message', () => (got.down += 1000));
    const startedAt = performance.now();
    await until(
      () => {
        client.send(target, 'x'.repeat(1000));
        return got.up >= 15_000 && got.down >= 15_000;
      },
      { everyMs: 5 },
    );
    expect(Math.max(got.up, got.down)).toBeLessThan(10 * (performance.now() - startedAt) + 8000);
  });
});

test('a connection that waits for its turn is not idle', async () => {
  // Each of the eight gets a kilobyte every eight seconds.
  await add('slow', { rate: '8kbit', level: 'brief' });
  const size = 100_000;
  const site = await serve(createServer((socket) => socket.once('data', () => socket.end(Buffer.alloc(size)))));
  onTestFinished(site.close);
  const target = { host: ORIGIN_NAME, port: site.port };
  const fetch = async () => {
    const socket = await open(as('slow'), target);
    socket.write('x');
    return (await readToEnd(socket, { timeoutMs: 30_000 })).length;
  };
  const sizes = Promise.all(Array.from({ length: 8 }, fetch));
  const isFlowing = async (bytes) => (await viewOf('slow')).down_bytes > bytes;
  await until(() => isFlowing(0), { everyMs: 200 });
  // The level's `idle` and a sweep have passed by then.
  const idleAt = performance.now() + 4500;
  await until(async () => performance.now() > idleAt && (await isFlowing(6000)), { everyMs: 200 });
  await set('slow', { rate: null });
  expect(await sizes).toEqual(Array(8).fill(size));
});

test('a connection over the limit is refused with the reason, until one is closed', async () => {
  // An exit does not pass a half-close on, so only its limit ends the tunnel.
  await add('few', { connections: 2, level: 'hasty' });
  const { origin } = world.lab;
  const keptAlive = await talk(world, world.cluster.http);
  const askAgain = async (path, pattern) => {
    keptAlive.text = '';
    keptAlive.send(`GET ${path} HTTP/1.1\r\nProxy-Authorization: ${basicAuth(as('few'))}\r\n\r\n`);
    await keptAlive.until(pattern);
  };
  await askAgain(origin.url(), /^HTTP\/1.1 200 [^]*}/);
  await until(async () => (await viewOf('few')).open_connections === 0);

  const first = await open(as('few'));
  const datagrams = await associate(world, as('few'));
  for (const [, host] of WAYS) await datagrams.ask({ host, port: origin.udp.port }, 'x');
  expect(await viewOf('few')).toMatchObject({ connections: 2, open_connections: 2 });
  await askAgain(origin.url(), /^HTTP\/1.1 429 [^]*the user few has reached their limit of 2 open connections\n/);
  await expect(tunnel(as('few'), origin.echo)).rejects.toThrow(/NotAllowed/);
  await expect(tunnel(as('few', 'http'), origin.echo)).rejects.toThrow(/429/);
  expect(await carrier(as('kid'), origin.url())).toBe(1);

  first.end();
  await until(async () => (await viewOf('few')).open_connections === 1);
  for (let requests = 0; requests < 5; requests++) await askAgain(origin.url(), /^HTTP\/1.1 200 [^]*}/);
});

test('guesses in parallel are slowed and then turned away, while another user at that address goes on', async () => {
  await add('prey');
  const url = world.lab.origin.url();
  const statusOf = async (proxy) => (await request(proxy, url)).status;
  expect([await statusOf(as('prey', 'http')), await statusOf(as('kid', 'http'))]).toEqual([200, 200]);
  const withoutLogin = await Promise.all(Array.from({ length: 30 }, () => statusOf(world.cluster.http)));
  expect(new Set(withoutLogin)).toEqual(new Set([407]));

  const startedAt = performance.now();
  const bySocks = Array.from({ length: 8 }, (_, index) => carrier({ ...as('prey'), password: `a${index}` }, url));
  expect(new Set(await Promise.all(bySocks))).toEqual(new Set([undefined]));
  expect(performance.now() - startedAt).toBeGreaterThan(650);
  const byHttp = Array.from({ length: 30 }, (_, index) =>
    request({ ...as('prey', 'http'), password: `b${index}` }, url),
  );
  const first = await Promise.any(byHttp.map(async (each) => ((await each).status === 429 ? each : Promise.reject())));
  expect(first.text).toContain('too many wrong logins have come from 127.0.0.1');
  expect(await statusOf(as('kid', 'http'))).toBe(200);
  await Promise.allSettled(byHttp);
  expect(await statusOf(as('prey', 'http'))).toBe(200);
});
