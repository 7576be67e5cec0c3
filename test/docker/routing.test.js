import { appendFile } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { routingSuite, startRouted } from '../cluster/routing.js';
import { carrier, LAB_HOST, udpExchange } from '../lab/index.js';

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

test("`route` knows that the containers' network is refused", async () => {
  const { cluster } = world;
  const [{ IPAddress }] = Object.values((await cluster.containers()).haproxy.NetworkSettings.Networks);
  expect(JSON.parse((await cluster.cli('route', `${IPAddress}:80`, '--json')).stdout).to).toBe('reject');
});
