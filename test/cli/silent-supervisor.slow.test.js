/** A supervisor that runs but gives no answer still owns its folder. */
import { once } from 'node:events';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LABEL } from '../../src/cluster/runtime/compose/container.ts';
import { lockDir } from '../../src/cluster/runtime/native/network.ts';
import { serve, startCluster, startLab } from '../lab/index.js';
import { scratch } from '../lib/scratch.js';
import { cli, writeProfile } from './cli.js';

const SILENT = { exitCode: 1, stderr: expect.stringContaining('does not answer') };

test('no command takes a frozen supervisor for an absent one', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(() => lab.close());
  const cluster = await startCluster(lab);
  await cluster.cli('users', 'add', 'ann');
  const stored = () =>
    Promise.all(['users.json', 'admin.json'].map((name) => readFile(join(cluster.dir, name), 'utf8')));
  const before = await stored();
  await cluster.writeProfile({ admin: { password: 'not-in-force' } });

  await cluster.kill('supervisor', 'SIGSTOP');
  const commands = [['users', 'remove', 'ann'], ['status'], ['doctor', '--json'], ['generate']];
  const [remove, status, doctor, generate] = await Promise.all(commands.map((args) => cluster.cli(...args)));
  await cluster.kill('supervisor', 'SIGCONT');

  expect(await stored()).toEqual(before);
  expect([remove, status, generate]).toMatchObject([SILENT, SILENT, { exitCode: 0 }]);
  expect(status.stderr).not.toContain('No cluster');
  expect(JSON.parse(doctor.stdout).cause.fix).toContain('kill -CONT');
  expect((await cluster.cli('users', 'remove', 'ann')).exitCode).toBe(0);
  expect((await cluster.api('GET', '/api/users')).body).toEqual([]);
});

test('nor one that is still starting, and has no API yet', async () => {
  const folder = await scratch();
  await writeProfile(folder);
  await mkdir(join(folder, 'state'));
  await cli(folder, 'users', 'add', 'ann');
  const unlock = await lockDir(join(folder, 'state'));
  const refused = await cli(folder, 'users', 'remove', 'ann');
  unlock();
  expect(refused).toMatchObject(SILENT);
  expect((await cli(folder, 'users', 'remove', 'ann')).exitCode).toBe(0);
});

test('nor one in a container, unless that container only waits to be restarted', async () => {
  const folder = await scratch();
  await writeProfile(folder);
  await cli(folder, 'generate');
  const { dir } = JSON.parse(await readFile(join(folder, 'state/launch.json'), 'utf8'));
  const Labels = { [LABEL.project]: 'ours', [LABEL.settings]: 'any', [LABEL.service]: 'supervisor' };
  const container = { Labels, Mounts: [{ Source: dir }], State: 'running' };
  const docker = createServer((_, response) => response.end(JSON.stringify([container])));
  docker.listen(join(folder, 'no-engine.sock'));
  onTestFinished(() => docker.close());
  await once(docker, 'listening');
  expect(await cli(folder, 'users', 'add', 'ann')).toMatchObject(SILENT);
  container.State = 'restarting';
  expect((await cli(folder, 'users', 'add', 'ann')).exitCode).toBe(0);
});

test("another program that is silent on the last run's admin port is no supervisor", async () => {
  const folder = await scratch();
  await writeProfile(folder);
  await mkdir(join(folder, 'state'));
  const { port, close } = await serve(createServer());
  onTestFinished(close);
  const access = { version: 1, endpoint: { host: '127.0.0.1', port }, user: 'admin', password: 'old' };
  await writeFile(join(folder, 'state/admin.json'), JSON.stringify(access));
  expect(JSON.parse((await cli(folder, 'generate', '--json')).stdout).exits).toBeGreaterThan(0);
});

test('a change of users says that the ports serve on with the old ones, while only the supervisor is gone', async () => {
  const lab = await startLab({ upstreams: 1 });
  onTestFinished(() => lab.close());
  const cluster = await startCluster(lab);
  await cluster.kill('supervisor');
  await cluster.until(() => cluster.hasEnded());
  expect((await cluster.cli('users', 'add', 'bob')).stderr).toContain('serve on with the old users');
});
