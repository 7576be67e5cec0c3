import { join } from 'node:path';
import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { scratch } from '../lib/scratch.js';
import { cli, writeProfile } from './cli.js';
import { sha256 } from '../lab/payload.js';

test('users can be managed before the cluster has ever run, and then guard a public port', async () => {
  const folder = await scratch();
  await writeProfile(folder, { listen: { socks: '0.0.0.0:1080' } });
  const users = async (...args) => JSON.parse((await cli(folder, 'users', ...args, '--json')).stdout);
  expect((await cli(folder, 'generate')).exitCode).toBe(2);
  const { password, warnings } = await users('add', 'ann', '--quota', '5GB/month', '--expires', '2099-01-01');
  expect([password.length, warnings.length]).toEqual([16, 1]);
  await users('set', 'ann', '--expires', 'none', '--disable');
  expect(await users('list')).toMatchObject([
    { name: 'ann', status: 'disabled', quota_bytes: 5e9, expires_at: null, used_bytes: null },
  ]);
  await users('set', 'ann', '--enable');
  expect((await users('link', 'ann', '--host', 'home.test')).link).toContain(`socks5://ann:${password}@home.test:1080`);
  expect((await cli(folder, 'generate')).exitCode).toBe(0);
  expect(await readFile(join(folder, 'state/gateway/plan.json'), 'utf8')).toContain(sha256(password));
  expect(await cli(folder, 'users', 'remove', 'anne')).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining('Did you mean "ann"'),
  });
  await users('remove', 'ann');
  expect((await users('unlock')).error.message).toContain('would let anybody');
});
