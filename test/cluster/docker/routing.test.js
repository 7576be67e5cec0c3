import { appendFile, readFile, writeFile } from 'node:fs/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { routingSuite, startRouted } from '../../routing/routing.js';
import { carrier, LAB_HOST, udpExchange } from '../../lab/index.js';
import { bindUdp } from '../../lab/sockets.js';

const world = {};
beforeAll(() => startRouted(world, 'compose'));
afterAll(() => world.lab.close());

routingSuite(world);

test('a name goes direct, over TCP and UDP', async () => {
  const { lab, cluster } = world;
  const { HostsPath } = (await cluster.containers()).gateway;
  await appendFile(HostsPath, `${LAB_HOST} nearby.test\n`);
  await cluster.until(async () => (await carrier(cluster.socks, lab.origin.url('/who', 'nearby.test'))) === 'direct');
  expect(String(await udpExchange(cluster.socks, { ...lab.origin.udp, host: 'nearby.test' }, 'who'))).toBe('direct');
});

test('fifty look-ups that hang delay no other connection', async () => {
  const { lab, cluster } = world;
  const silentResolver = await bindUdp({ port: 53 });
  onTestFinished(() => void silentResolver.close());
  const asked = new Set();
  silentResolver.on('message', (query) => asked.add(/hang\d+/.exec(query.toString('latin1'))?.[0]));
  const { ResolvConfPath } = (await cluster.containers()).gateway;
  const before = await readFile(ResolvConfPath);
  onTestFinished(() => writeFile(ResolvConfPath, before));
  await writeFile(ResolvConfPath, `nameserver ${LAB_HOST}\noptions timeout:30 attempts:1\n`);

  let ended = 0;
  for (let n = 0; n < 50; n++)
    carrier(cluster.socks, lab.origin.url('/who', `hang${n}.test`), { timeoutMs: 25_000 }).finally(() => ended++);
  await cluster.until(() => asked.size >= 50);
  expect([await carrier(cluster.socks, lab.origin.url('/who', 'nearby.test')), ended]).toEqual(['direct', 0]);
});

test("`route` knows that the containers' network is refused", async () => {
  const { cluster } = world;
  const [{ IPAddress }] = Object.values((await cluster.containers()).haproxy.NetworkSettings.Networks);
  expect(JSON.parse((await cluster.cli('route', `${IPAddress}:80`, '--json')).stdout).to).toBe('reject');
});
