import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { coreBinary, startLab } from '../../lab/index.js';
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
