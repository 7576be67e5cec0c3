/** Exits that are of no use though a simple check passes, and checks that fail though the exits are fine. */
import { once } from 'node:events';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { carrier, request, startCluster, startLab, tunnel } from '../lab/index.js';
import { carrierOf } from '../lab/origin.js';
import { nodeOf } from './failover.js';
import { settled } from '../supervisor/supervision.js';

const GRACE_MS = 2000;
const pools = { default: { exits: 2, objective: 'alive', strategy: 'round_robin' } };
let lab, cluster;
/** For each health path, the upstreams through which it fails. */
const broken = { '/plain': [], '/secure': [] };

beforeAll(async () => {
  lab = await startLab({ upstreams: ['trojan', 'shadowsocks'], faults: true });
  for (const path in broken)
    lab.origin.routes.set(path, ({ socket }, response) =>
      broken[path].includes(carrierOf(socket.remoteAddress)) ? socket.destroy() : response.end(),
    );
  const health = {
    url: lab.origin.url('/plain'),
    secondUrl: lab.origin.tlsUrl('/secure'),
    interval: '200ms',
    timeout: '2s',
  };
  const swap = { perHour: 0, deadGrace: `${GRACE_MS}ms` };
  cluster = await startCluster(lab, { profile: { pools, health, swap }, exits: 2 });
});
afterAll(() => lab.close());
beforeEach(async () => {
  for (const path in broken) broken[path] = [];
  for (const { fault } of lab.upstreams) fault.heal();
  await settled(cluster);
});

const isDown = async (target, number) => (await nodeOf(target, number)).status === 'down';
const carriers = async (target) =>
  new Set(await Promise.all(Array.from({ length: 6 }, () => carrier(target.socks, lab.origin.url()))));

async function startOther(profile) {
  const other = await startCluster(lab, { profile: { pools, ...profile }, exits: 2 });
  onTestFinished(() => other.stop());
  return other;
}

test('an exit that passes the plain health URL and fails the https one is ejected', async () => {
  broken['/secure'] = [1];
  await cluster.until(() => isDown(cluster, 1));
  await expect.poll(() => carriers(cluster), { timeout: 10_000 }).toEqual(new Set([2]));
  expect(await isDown(cluster, 2)).toBe(false);
});

test('a health URL that dies for everybody ejects nobody, and traffic flows', async () => {
  const logged = (await cluster.log()).length;
  broken['/plain'] = [1, 2];
  const asked = lab.origin.hits('/secure');
  await cluster.until(async () => {
    expect(await carrier(cluster.socks, lab.origin.url())).toBeDefined();
    return lab.origin.hits('/secure') >= asked + 10;
  });
  expect((await cluster.log()).slice(logged)).not.toMatch(/\) is down/);
  await expect.poll(() => carriers(cluster), { timeout: 10_000 }).toEqual(new Set([1, 2]));
});

test('answered connections of a dead exit are closed only after swap.deadGrace', async () => {
  const socket = await tunnel(cluster.socks, { host: 'kept.test', port: lab.origin.ports.http });
  onTestFinished(() => socket.destroy());
  socket.write('GET /who HTTP/1.1\r\nHost: kept.test\r\n\r\n');
  const number = Number(/x-carrier: (\d)/.exec(await once(socket, 'data'))[1]);
  const diedAt = performance.now();
  lab.upstreams[number - 1].fault.drop();
  // Real connections show the death sooner than probes do.
  await carriers(cluster);
  await cluster.until(() => socket.readableEnded || socket.destroyed);
  expect(performance.now() - diedAt).toBeGreaterThan(GRACE_MS);
  expect(await cluster.log()).toMatch(/closing \d+ connections? of .*so that apps reconnect/);
});

test('an exit that stalls after 16 kB is caught', async () => {
  const other = await startOther({ speedTest: { url: lab.origin.url('/bytes/100000') }, health: { timeout: '2s' } });
  await other.until(async () => (await other.nodes()).every(({ download_mbps }) => download_mbps));
  lab.upstreams[0].fault.stallAfter(16_000);
  for (let count = 0; count < 4; count++)
    request(other.socks, lab.origin.url('/bytes/100000'), { timeoutMs: 60_000 }).catch(() => {});
  await other.until(() => isDown(other, 1), { timeoutMs: 60_000 });
  expect(await other.log()).toMatch(/downloads through it stall/);
  expect(await isDown(other, 2)).toBe(false);
});

test('with retry off nothing is redialled, and traffic still gives a dead exit away', async () => {
  const other = await startOther({ retry: false, health: { interval: '1h', timeout: '1s' } });
  // Until its first probes are over, the supervisor would notice without any traffic.
  let [hits, since] = [-1, 0];
  await other.until(() => {
    if (hits !== lab.origin.hits('/generate_204')) [hits, since] = [lab.origin.hits('/generate_204'), Date.now()];
    return Date.now() - since > 2500;
  });
  lab.upstreams[0].fault.drop();
  let lost = 0;
  await other.until(async () => {
    // Far longer than a redial would take.
    if (!(await carrier(other.socks, lab.origin.url(), { timeoutMs: 4000 }))) lost++;
    return isDown(other, 1);
  });
  await expect.poll(() => carriers(other), { timeout: 10_000 }).toEqual(new Set([2]));
  expect(lost).toBeGreaterThan(0);
  expect((await other.admin('/api/status')).text).toContain('"redials_saved":0');
});
