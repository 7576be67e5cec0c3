import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort, ORIGIN_NAME, request, serve, slowDownload, tunnel } from '../lab/index.js';
import { carrierOf } from '../lab/origin.js';
import { failoverSuite, startFailover } from './failover.js';

const world = {};
beforeAll(() => startFailover(world, 'native'));
afterAll(() => world.lab.close());

failoverSuite(world);

const times = (count, action) => Promise.all(Array.from({ length: count }, (_, index) => action(index)));

test('a protocol in which the server speaks first and a bodiless GET are redialled', async () => {
  const { lab, cluster } = world;
  const { port } = lab.own(await serve(createServer((socket) => socket.write('220 ready\r\n'))));
  const greeting = async () => {
    const socket = await tunnel(cluster.socks, { host: ORIGIN_NAME, port });
    const [line] = await once(socket, 'data', { signal: AbortSignal.timeout(20_000) }).finally(() => socket.destroy());
    return String(line);
  };
  // The survivor is VMess: v2ray 4's Trojan client sends nothing until the app has spoken.
  for (const { fault } of lab.upstreams.slice(1)) fault.drop();
  const [greetings, statuses] = await Promise.all([
    times(8, greeting),
    times(8, async () => (await request(cluster.socks, lab.origin.url(), { timeoutMs: 20_000 })).status),
  ]);
  expect(greetings).toEqual(Array(8).fill('220 ready\r\n'));
  expect(statuses).toEqual(Array(8).fill(200));
});

test('the origin never sees a POST twice, even when its answer was lost', async () => {
  const { lab, cluster } = world;
  const seen = [];
  lab.origin.routes.set('/pay', ({ socket }, response) => {
    seen.push(carrierOf(socket.remoteAddress));
    if (seen.length === 1) lab.upstreams[seen[0] - 1].fault.reset();
    response.end();
  });
  await expect(request(cluster.socks, lab.origin.url('/pay'), { method: 'POST', body: 'once' })).rejects.toThrow();
  const post = (key) => request(cluster.socks, lab.origin.url(`/count/${key}`), { method: 'POST' }).catch(() => {});
  let key = 0;
  await cluster.until(async () => {
    await post(key++);
    return lab.origin.posts.size >= 8 && (await cluster.nodes()).some(({ status }) => status === 'down');
  });
  expect(seen).toHaveLength(1);
  expect(new Set(lab.origin.posts.values())).toEqual(new Set([1]));
});

test('dead and slow sites eject nobody, and a slow site is asked once', async () => {
  const { lab, cluster } = world;
  const logged = (await cluster.log()).length;
  const dead = `https://dead.test:${await freePort()}/`;
  const [slow] = await Promise.all([
    times(8, () => request(cluster.socks, lab.origin.url('/status/202?delay=2500'))),
    times(8, () => expect(request(cluster.socks, dead, { timeoutMs: 20_000 })).rejects.not.toThrow(/abort/)),
  ]);
  expect(slow.map(({ status }) => status)).toEqual(Array(8).fill(202));
  expect(lab.origin.hits('/status/202')).toBe(8);
  expect((await cluster.log()).slice(logged)).not.toMatch(/takes no new connections|is down/);
});

test('a ClientHello that a healthy exit loses is sent again, and one that is only slow is not given up', async () => {
  const { lab, cluster } = world;
  // Each connection to this site reaches the origin after the next delay, or never.
  const delays = [];
  const site = createServer(async (socket) => {
    const delay = delays.shift();
    socket.on('error', () => {});
    if (delay === undefined || delay === 'never') return;
    await sleep(delay);
    pipeline(socket, connect(lab.origin.ports.https, '127.0.0.1'), socket, () => {});
  });
  const { port } = lab.own(await serve(site, { host: '127.0.0.1' }));
  const visit = async () =>
    (await request(cluster.socks, `https://lossy.test:${port}/who`, { timeoutMs: 25_000 })).status;

  delays.push('never', 0);
  expect(await visit()).toBe(200);
  expect(delays).toEqual([]);

  delays.push(3000, 'never');
  expect(await visit()).toBe(200);
});

test('an outage of the whole uplink for 3 s cuts no download and replaces no exit', async () => {
  const { lab, cluster } = world;
  const ids = async () => (await cluster.nodes()).map(({ id, status }) => `${id} ${status}`).sort();
  const before = await ids();
  const downloads = await times(4, () => slowDownload(lab, cluster.socks));
  for (const { fault } of lab.upstreams) fault.drop();
  const waiting = times(4, async () => (await request(cluster.socks, lab.origin.tlsUrl())).status);
  await sleep(3000);
  for (const { fault } of lab.upstreams) fault.heal();
  expect(await waiting).toEqual(Array(4).fill(200));
  expect(await Promise.all(downloads.map(({ finish }) => finish()))).toEqual(Array(4).fill('whole'));
  await expect.poll(ids, { timeout: 30_000 }).toEqual(before);
});
