/** A native cluster on a small file system, which only this suite's mount namespace has. */
import { execa } from 'execa';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startCounted } from '../recovery.js';
import { ask } from '../../supervisor/supervision.js';
import { carrier } from '../../lab/index.js';
import { signalGroup } from '../../lab/processes.js';

const world = {};
beforeAll(async () => {
  if (!process.env.EXITPOOL_LAB_ENGINE) throw new Error('Run this through test/cluster/docker/with-engine.js');
  async function beforeStart({ dir }) {
    await mkdir(dir);
    await execa('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', dir]);
  }
  await startCounted(world, { beforeStart });
});
afterAll(async () => {
  await world.cluster.close();
  await execa('umount', ['--lazy', world.cluster.dir]);
  await world.lab.close();
});

async function expectRestarts() {
  const { lab, cluster, proxy } = world;
  const names = Object.keys(await cluster.processes());
  for (const name of names) await cluster.kill(name);
  await cluster.until(async () => Object.keys(await cluster.processes()).length === names.length);
  await cluster.until(() => carrier(proxy, lab.origin.url(), { timeoutMs: 1000 }));
}

test('every process is restarted while the state folder is read-only', async () => {
  const { dir } = world.cluster;
  await execa('mount', ['--bind', '-o', 'ro', dir, dir]);
  onTestFinished(() => execa('umount', ['--lazy', dir]));
  await expect(writeFile(join(dir, 'filler'), '')).rejects.toThrow(/EROFS/);
  await expectRestarts();
});

test('a full disk refuses a change, and loses no user, no usage and no start', async () => {
  const { lab, cluster } = world;
  const filler = join(cluster.dir, 'filler');
  const fill = () => expect(writeFile(filler, Buffer.alloc(5e6), { flag: 'a' })).rejects.toThrow(/ENOSPC/);
  await world.move();
  await fill();
  const { status, body } = await cluster.api('POST', '/api/users', { name: 'bob' });
  expect([status, body.error.message]).toEqual([507, expect.stringContaining('disk is full')]);
  await fill();
  await cluster.until(async () => (await world.move()) && (await cluster.log()).includes('is out of reach'), {
    timeoutMs: 60_000,
  });
  let used = await world.move();

  const running = Object.values(await cluster.processes());
  await cluster.stop('SIGKILL');
  for (const pid of running) signalGroup(pid, 'SIGKILL');
  const strays = async () =>
    (await readdir(cluster.dir, { recursive: true })).filter((name) => /\.tmp$|damaged/.test(name));
  // The kill may interrupt a write. A start clears such a file only once it is a minute old.
  const interrupted = (await strays()).filter((name) => name.endsWith('.tmp'));
  await fill();
  await cluster.start();
  expect(await world.used()).toBe(used);
  expect(await carrier(cluster.socks, lab.origin.url())).toBeUndefined();
  await fill();
  await expectRestarts();
  used = await world.move();

  await rm(filler);
  await ask(cluster, 'POST', '/api/users', { name: 'bob' });
  await cluster.stop();
  await cluster.start();
  expect(await ask(cluster, 'GET', '/api/users')).toMatchObject([{ name: 'ann', used_bytes: used }, { name: 'bob' }]);
  // The running cluster may be in the middle of a write.
  const left = async () => (await strays()).filter((name) => !interrupted.includes(name));
  await expect.poll(left, { timeout: 10_000 }).toEqual([]);
});
