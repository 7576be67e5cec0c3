/** How `exitpool up` starts, refuses and ends. */
import { readdir, readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { accepts, prepareCluster, serve, startCluster, startLab } from '../lab/index.js';
import { processesNaming } from '../lab/processes.js';
import { seeCarriers } from './shared.js';

let lab;
beforeAll(async () => {
  lab = await startLab({ upstreams: 2 });
});
afterAll(() => lab.close());

async function expectNothingLeft(cluster) {
  expect(await processesNaming(cluster.dir)).toEqual([]);
  for (const port of Object.values(cluster.ports)) expect(await accepts({ host: '127.0.0.1', port })).toBe(false);
}

async function renderedConfigs({ dir }) {
  const names = (await readdir(dir, { recursive: true })).filter((name) =>
    /(v2ray\.json|haproxy\.cfg|routes-\w+\.json)$/.test(name),
  );
  return Object.fromEntries(await Promise.all(names.map(async (name) => [name, await readFile(join(dir, name))])));
}

test.each(['SIGINT', 'SIGTERM'])('%s stops everything', async (signal) => {
  const cluster = await startCluster(lab);
  expect((await cluster.stop(signal)).exitCode).toBe(0);
  await expectNothingLeft(cluster);
});

test.each(['socks', 'http', 'admin'])('a busy %s port is named, and nothing starts', async (name) => {
  const cluster = await prepareCluster(lab);
  const squatter = await serve(createServer(), { host: '127.0.0.1', port: cluster.ports[name] });
  const { exitCode, stderr } = await cluster.cli('up').finally(squatter.close);
  expect(exitCode).toBeGreaterThan(0);
  expect(stderr).toContain(String(cluster.ports[name]));
  expect(stderr).toContain(`listen.${name}`);
  await expectNothingLeft(cluster);
});

test('a second up, or a wrong profile, leaves the running cluster and its files alone', async () => {
  // Under this strategy no measurement moves a weight in the files.
  const cluster = await startCluster(lab, { profile: { pools: { default: { strategy: 'least_connections' } } } });
  const before = { processes: await cluster.processes(), files: await renderedConfigs(cluster) };
  expect(Object.keys(before.files).length).toBeGreaterThanOrEqual(4);

  const second = await cluster.cli('up');
  expect(second.exitCode).toBeGreaterThan(0);
  expect(second.stderr).toMatch(/already/);

  await cluster.writeProfile({ health: { intervall: '1s' } });
  for (const command of ['up', 'generate', 'check']) {
    const { exitCode, stderr } = await cluster.cli(command);
    expect(exitCode).toBe(2);
    expect(stderr).toMatch(/profile\.yaml:\d+.*intervall.*interval\b/s);
  }

  expect({ processes: await cluster.processes(), files: await renderedConfigs(cluster) }).toEqual(before);
  await seeCarriers({ lab, cluster });
  await cluster.close();
});

test('an up after a SIGKILL finds what the last one left', async () => {
  const cluster = await startCluster(lab);
  const names = Object.keys(await cluster.processes()).sort();
  await cluster.stop('SIGKILL');
  expect((await cluster.admin('/haproxy')).status).toBe(200);
  await seeCarriers({ lab, cluster });

  await cluster.start();
  await seeCarriers({ lab, cluster });
  expect(Object.keys(await cluster.processes()).sort()).toEqual(names);
  await cluster.stop();
  await expectNothingLeft(cluster);
});

test('one bad link is reported and the rest run', async () => {
  const cluster = await startCluster(lab, { profile: { upstreams: ['vless://no-server', ...lab.links()] }, exits: 2 });
  await seeCarriers({ lab, cluster });
  expect(await cluster.log()).toMatch(/profile\.yaml:\d+/);
  await cluster.close();
});
