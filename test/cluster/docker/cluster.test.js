/** `npm run generate && docker compose up` in the root of a fresh clone. */
import { readFile } from 'node:fs/promises';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { innerListeners } from '../listeners.js';
import { clusterSuite, QUICK_CHECKS, seeCarriers } from '../shared.js';
import { ask } from '../../supervisor/supervision.js';
import {
  accepts,
  carrier,
  dial,
  docker,
  freePort,
  PROTOCOLS,
  readToEnd,
  startCluster,
  startLab,
  startPhone,
  udpExchange,
} from '../../lab/index.js';
import { freshCheckout } from './checkout.js';
import { restartEngine } from './engine.js';

const INTERFACE = 'exitpool-test';
const PROFILE = { ...QUICK_CHECKS, docker: { interface: INTERFACE } };

const world = {};
beforeAll(async () => {
  world.began = Date.now() / 1000;
  world.lab = await startLab({ upstreams: PROTOCOLS });
  const checkout = await freshCheckout(join(world.lab.folder, 'a checkout'));
  world.cluster = await startCluster(world.lab, { runtime: 'compose', checkout, profile: PROFILE, exits: 4 });
});
afterAll(() => world.lab.close());

const IN_USE = ['exit-1', 'exit-2', 'exit-3', 'exit-4', 'gateway', 'haproxy', 'redis', 'supervisor'];
const running = async () => Object.keys(await world.cluster.processes()).sort();

async function expectFullService() {
  await world.cluster.ready({ exits: 4 });
  await seeCarriers(world);
  await expect.poll(running, { timeout: 30_000 }).toEqual(IN_USE);
}

test("no free slot gets a container, and none sees the host's processes", async () => {
  await expectFullService();
  const since = ['--since', String(world.began), '--until', String(Date.now() / 1000)];
  const format = ['--format', '{{index .Actor.Attributes "com.docker.compose.service"}}'];
  const created = await docker('events', ...since, '--filter', 'type=container', '--filter', 'event=create', ...format);
  expect(created.stdout.split('\n').sort()).toEqual(IN_USE);
  expect(Object.values(await world.cluster.containers()).filter(({ HostConfig }) => HostConfig.PidMode)).toEqual([]);
});

test('only the three listen ports are published, on loopback, and the proxy ports for UDP too', async () => {
  const { cluster } = world;
  const published = Object.values(await cluster.containers())
    .flatMap(({ HostConfig }) => Object.entries(HostConfig.PortBindings ?? {}))
    .flatMap(([inner, bindings]) => bindings.map(({ HostIp, HostPort }) => `${HostIp}:${HostPort}/${inner.slice(-3)}`));
  const { socks, http, admin } = cluster.ports;
  const wanted = [`${socks}/tcp`, `${socks}/udp`, `${http}/tcp`, `${http}/udp`, `${admin}/tcp`].map(
    (port) => `127.0.0.1:${port}`,
  );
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

  test('takes other ports from `generate` and `up -d`, and keeps its exits', async () => {
    const { lab, cluster } = world;
    const exits = async () => Object.entries(await cluster.processes()).filter(([name]) => name.startsWith('exit-'));
    const before = await exits();
    const listen = { http: cluster.ports.socks, share: await freePort() };
    const ann = { ...cluster.socks, user: 'ann', password: 'secret' };
    const users = [{ name: ann.user, password: ann.password }];
    await cluster.writeProfile({ ...PROFILE, listen, users, share: { host: ann.host }, accessLog: true });
    await cluster.start({ exits: 4 });
    const phone = await startPhone(lab, (await ask(cluster, 'GET', '/api/users/ann/link')).link);
    onTestFinished(phone.close);
    for (const proxy of [ann, { ...ann, type: 'http' }, phone])
      await cluster.until(() => carrier(proxy, lab.origin.url('/who', 'logged.test')));
    for (const proxy of [ann, phone]) expect(String(await udpExchange(proxy, lab.origin.udp, 'who'))).toMatch(/^\d$/);
    await expect.poll(() => readFile(join(cluster.dir, 'access/access.log'), 'utf8')).toContain('logged.test');
    expect([await accepts(cluster.http), await exits()]).toEqual([false, before]);

    const processes = await cluster.processes();
    await cluster.compose('up', '--detach');
    expect(await cluster.processes()).toMatchObject(processes);
  });

  test('leaves nothing behind after down', async () => {
    await world.cluster.compose('down');
    expect((await docker('ps', '--all', '--quiet')).stdout).toBe('');
    expect((await docker('network', 'ls', '--quiet', '--filter', 'type=custom')).stdout).toBe('');
    expect((await docker('volume', 'ls', '--quiet')).stdout).toBe('');
  });
});
