import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../lib/scratch.js';
import { cli, LINKS, writeProfile } from './cli.js';

test('the real programs check the configs, a bad link is listed, and nothing is written', async () => {
  const folder = await scratch();
  await writeProfile(folder, { upstreams: [LINKS[0], 'trojan://hunter2@b.test:99999'] });
  const { exitCode, stdout, stderr } = await cli(folder, 'check', '--json');
  expect(exitCode).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({
    ok: true,
    upstreams: 1,
    problems: [expect.stringMatching(/profile\.yaml:7: .*port/)],
    files: ['haproxy/haproxy.cfg', 'exits/exit-1/v2ray.json'].map((file) => ({
      file,
      result: 'ok',
    })),
  });
  expect(stdout + stderr).not.toContain('hunter2');
  expect(await readdir(folder)).toEqual(['profile.yaml']);
});

test("a refused config gives status 2 and the program's reason", async () => {
  const folder = await scratch();
  const script = '#!/bin/sh\n[ "$1" != -c ] && echo "HAProxy version 2.8.0" && exit\necho "[ALERT] no room"; exit 1\n';
  await writeFile(join(folder, 'haproxy'), script, { mode: 0o755 });
  await writeProfile(folder, { binaries: { haproxy: './haproxy' } });
  const { exitCode, stdout } = await cli(folder, 'check');
  expect([exitCode, stdout]).toEqual([2, expect.stringContaining('refused haproxy/haproxy.cfg: [ALERT] no room')]);
});

test.each([
  ['https://me:hunter2@lists.test/hunter2/ads.txt', 'routing.lists[0]: is a URL (of lists.test)'],
  ['nowhere', 'nowhere: there is no such file or folder'],
  ['profile.yaml', 'profile.yaml'],
])('routing.lists: %s does not pass, though no rule reads it', async (lists, cause) => {
  const folder = await scratch();
  await writeProfile(folder, { routing: { lists } });
  const { exitCode, stderr } = await cli(folder, 'check');
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining(cause)]);
  expect(stderr).not.toContain('hunter2');
});
