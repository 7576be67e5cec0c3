import { readFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { coreBinary } from '../../lab/binaries.js';
import { carrier, startCluster, startLab } from '../../lab/index.js';
import { put, releaseFiles } from './fixtures.js';

test('a cluster that starts on an old Xray from PATH gets the pinned one, and moves its exits there', async () => {
  const lab = await startLab({ upstreams: ['vmess'] });
  onTestFinished(() => lab.close());
  const [bin, cache, folder, ran] = ['bin', 'cache', 'usb', 'ran'].map((name) => join(lab.folder, name));
  const real = await coreBinary('xray');
  /** The real Xray, which claims this version and notes when it runs an exit. */
  const xray = (version) =>
    `#!/bin/sh\ncase "$*" in *version) echo Xray ${version}; exit ;; */exits/*) echo ${version} > ${ran} ;; esac\nexec ${real} "$@"\n`;
  put(join(bin, 'xray'), xray('25.12.8'));
  for (const [name, bytes] of Object.entries(releaseFiles('xray', { xray: xray('26.3.27') })))
    put(join(folder, name), bytes);

  const env = { PATH: bin + delimiter + process.env.PATH, EXITPOOL_CACHE: cache };
  const cluster = await startCluster(lab, { env, profile: { install: { folder, auto: false } } });
  await cluster.until(async () => (await readFile(ran, 'utf8')) === '26.3.27\n');
  expect(await cluster.until(() => carrier(cluster.socks, lab.origin.url()))).toBe(1);
});
