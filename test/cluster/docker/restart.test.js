import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { buildVersion } from '../../cli/restart/copies.js';
import { prepareCluster, ROOT, slowDownload, startLab } from '../../lab/index.js';
import { install } from '../upgrade-release.js';

test('`restart` changes nothing, and the commands that it names upgrade the gateway and the supervisor', async () => {
  const lab = await startLab({ upstreams: 2 });
  onTestFinished(() => lab.close());
  const cluster = await prepareCluster(lab, { runtime: 'compose' });
  cluster.code = join(lab.folder, 'code');
  await install(ROOT, cluster.code);
  await cluster.start();
  const before = await cluster.processes();
  const download = await slowDownload(lab, cluster.socks);
  await install(await buildVersion(lab, '2.0.0'), cluster.code);
  const { exitCode, stderr } = await cluster.cli('restart');
  expect([exitCode, (await cluster.api('POST', '/api/restart')).status]).toEqual([1, 409]);
  expect(await cluster.processes()).toEqual(before);

  for (const [, program, words] of stderr.matchAll(/`(exitpool|docker compose) ([^`]+)`/g))
    await (program === 'exitpool' ? cluster.cli : cluster.compose)(...words.split(' '));
  await cluster.ready();
  expect((await cluster.admin('/metrics')).text).toContain('version="2.0.0"');
  const after = await cluster.processes();
  expect(
    Object.keys(before)
      .filter((name) => after[name] !== before[name])
      .sort(),
  ).toEqual(['gateway', 'supervisor']);
  expect(await download.finish()).toMatch(/^cut/);
});
