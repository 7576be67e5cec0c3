import { readdir } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { PACKAGE, PACKAGE_ROOT } from '../../../src/lib/package.ts';
import { prepareCluster, startLab } from '../../lab/index.js';
import { processesNaming } from '../../lab/processes.js';
import { supervisorsOf } from './copies.js';
import { restartUnderLoad, USER } from './load.js';

let lab;
beforeAll(async () => (lab = await startLab({ upstreams: 3 })));
afterAll(() => lab.close());

test('restarts cut nothing, lose no count and no choice, and `up` stays the one that stops it all', async () => {
  const profile = { users: [USER], pools: { default: { exits: 2 } } };
  const cluster = await prepareCluster(lab, { profile });
  expect(await cluster.cli('restart')).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('No cluster') });
  await cluster.start({ exits: 2 });
  const names = (await cluster.nodes()).map(({ name }) => name);
  const spare = ['up-1', 'up-2', 'up-3'].find((name) => !names.includes(name));
  for (const path of [`ban/${spare}`, `pin/${names[0]}`])
    expect((await cluster.api('POST', `/api/nodes/${path}`)).status).toBe(200);
  const kept = async () => {
    const { bans, overrides, nodes } = (await cluster.api('GET', '/api/status')).body;
    const processes = Object.entries(await cluster.processes()).filter(([name]) => !/^(gateway|retired)/.test(name));
    return { bans, overrides, exits: nodes.map(({ id }) => id), processes, up: (await supervisorsOf(cluster)).up };
  };
  const before = await kept();

  const outcome = await restartUnderLoad(lab, cluster, { restarts: 3, perSecond: 10 });
  expect(outcome).toMatchObject({ failures: [], cut: [], countedBytes: outcome.movedBytes });
  const release = { version: PACKAGE.version, path: PACKAGE_ROOT, node: process.version };
  expect(outcome.answers[2]).toMatchObject({ from: release, to: release, notes: [] });
  expect(outcome.answers[2].old_connections).toBeGreaterThanOrEqual(3);
  expect(await kept()).toEqual(before);
  await cluster.until(async () => (await supervisorsOf(cluster)).children.length === 1);
  expect((await readdir(cluster.dir)).filter((name) => name.startsWith('restart'))).toEqual([]);

  expect((await cluster.cli('up')).stderr).toContain('already running');
  for (const body of [{ ticket: '0'.repeat(32) }, { ticket: '../admin' }, { root: lab.folder }])
    expect((await cluster.api('POST', '/api/restart', body)).status).toBe(400);
  await cluster.kill('supervisor', 'SIGHUP');
  await cluster.until(async () => (await cluster.log()).includes('reloaded: '));
  expect((await cluster.stop('SIGINT')).exitCode).toBe(0);
  expect(await processesNaming(cluster.dir)).toEqual([]);
});
