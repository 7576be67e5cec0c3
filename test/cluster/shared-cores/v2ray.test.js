import { copyFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { carrier, coreBinary, startCluster, startLab } from '../../lab/index.js';
import { startRig } from './rig.js';
import { sharedCoreSuite } from './suite.js';

sharedCoreSuite('v2ray4');

test('v2ray4: a link to the program finds the v2ctl that came with it', async () => {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const crowd = await lab.addCrowd(1);
  const corePath = join(lab.folder, 'v2ray');
  await symlink(await coreBinary('v2ray4'), corePath);
  const rig = await startRig(lab, 'v2ray4', crowd.links(), { corePath });
  const exits = rig.add(crowd.proxies[0].name);
  await rig.deploy();
  await rig.serving(exits);
  expect(rig.lines.filter((line) => line.includes('v2ctl'))).toEqual([]);
});

test('v2ray4: without its v2ctl, a large pool runs in cores that never change', async () => {
  const lab = await startLab({ upstreams: [] });
  onTestFinished(() => lab.close());
  const crowd = await lab.addCrowd(12);
  const v2ray = join(lab.folder, 'v2ray');
  await copyFile(await coreBinary('v2ray4'), v2ray);
  const profile = { upstreams: crowd.links(), binaries: { v2ray }, pools: { default: { exits: 'all' } } };
  const cluster = await startCluster(lab, { profile, exits: 12 });
  const carriers = new Set();
  await cluster.until(async () => carriers.add(await carrier(cluster.socks, lab.origin.url())).size >= 12);
  expect(carriers).not.toContain(undefined);
});
