/** `npm run generate && docker compose up` in the root of a fresh clone. */
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { innerListeners } from '../cluster/listeners.js';
import { clusterSuite, QUICK_CHECKS, seeCarriers } from '../cluster/shared.js';
import { accepts, dial, docker, PROTOCOLS, readToEnd, startCluster, startLab } from '../lab/index.js';
import { freshCheckout } from './checkout.js';
import { restartEngine } from './engine.js';

const INTERFACE = 'exitpool-test';

const world = {};
beforeAll(async () => {
  world.lab = await startLab({ upstreams: PROTOCOLS });
  const checkout = await freshCheckout(join(world.lab.folder, 'a checkout'));
  const profile = { ...QUICK_CHECKS, docker: { interface: INTERFACE } };
  world.cluster = await startCluster(world.lab, { runtime: 'compose', checkout, profile, exits: 4 });
});
afterAll(() => world.lab.close());

const IN_USE = ['entry', 'exit-1', 'exit-2', 'exit-3', 'exit-4', 'haproxy', 'ports', 'redis', 'relay', 'supervisor'];
const running = async () => Object.keys(await world.cluster.processes()).sort();

async function expectFullService() {
  await world.cluster.ready({ exits: 4 });
  await seeCarriers(world);
  await expect.poll(running, { timeout: 30_000 }).toEqual(IN_USE);
}

test('the services start, and the supervisor stops the spare slots', expectFullService);

test('only the three listen ports are published, on loopback, and SOCKS for UDP too', async () => {
  const { cluster } = world;
  const published = Object.values(await cluster.containers())
    .flatMap(({ HostConfig }) => Object.entries(HostConfig.PortBindings ?? {}))
    .flatMap(([inner, bindings]) => bindings.map(({ HostIp, HostPort }) => `${HostIp}:${HostPort}/${inner.slice(-3)}`));
  const { socks, http, admin } = cluster.ports;
  const wanted = [`${socks}/tcp`, `${socks}/udp`, `${http}/tcp`, `${admin}/tcp`].map((port) => `127.0.0.1:${port}`);
  expect(published.sort()).toEqual(wanted.sort());
});

test('the bridge has the name from the profile', () => {
  expect(networkInterfaces()).toHaveProperty(INTERFACE);
});

test('Redis asks for a password', async () => {
  const redis = (await innerListeners(world.cluster)).find(({ owner }) => owner === 'redis');
  expect(String(await readToEnd((await dial(redis)).end('PING\r\n')))).toMatch(/^-NOAUTH/);
});

clusterSuite(world);

describe('the project', () => {
  test('carries traffic and shows /haproxy while the supervisor is stopped', async () => {
    const { cluster } = world;
    await cluster.compose('stop', 'supervisor');
    expect((await cluster.admin('/haproxy')).status).toBe(200);
    await seeCarriers(world);
    await cluster.compose('start', 'supervisor');
    await expectFullService();
  });

  test('serves again after the container that holds the ports is killed', async () => {
    const { cluster } = world;
    const before = await cluster.processes();
    await cluster.kill('ports');
    await cluster.until(async () => ![undefined, before.ports].includes((await cluster.processes()).ports));
    await expectFullService();
  });

  test('stops without anything being killed, and starts again', async () => {
    const { cluster } = world;
    await cluster.stop();
    expect(await running()).toEqual([]);
    expect(await accepts(cluster.socks)).toBe(false);
    const containers = await cluster.containers();
    expect(IN_USE.filter((name) => containers[name].State.ExitCode === 137)).toEqual([]);
    await cluster.compose('up', '--detach');
    await expectFullService();
  });

  test('comes back after a reboot', async () => {
    await restartEngine();
    await expectFullService();
  });

  test('leaves nothing behind after down', async () => {
    await world.cluster.compose('down');
    expect((await docker('ps', '--all', '--quiet')).stdout).toBe('');
    expect((await docker('network', 'ls', '--quiet', '--filter', 'type=custom')).stdout).toBe('');
    expect((await docker('volume', 'ls', '--quiet')).stdout).toBe('');
  });
});
