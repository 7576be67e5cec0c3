import { join } from 'node:path';
import { readFile } from 'node:fs/promises';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { scratch } from '../lib/scratch.js';
import { ROOT } from '../lab/index.js';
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

test("changes to the profile's users are shown and undone, and each option does what it says", async () => {
  const folder = await scratch();
  await writeProfile(folder, {
    users: [
      { name: 'pat', password: 'hunter2', quota: '1GB' },
      { name: 'tv', password: 'hunter2', port: 8119, allow: '127.0.0.1' },
    ],
    routing: { rules: [{ user: 'tv', to: 'direct' }] },
  });
  const users = (...args) => cli(folder, 'users', ...args);
  expect((await users('link', 'pat', '--qr', join(folder, 'x.JPG'))).stderr).toContain('will hold a PNG image');
  const changed = await users('set', 'tv', '--password', 'none', '--enable', '--json');
  expect(JSON.parse(changed.stdout)).toMatchObject({ has_password: true, overrides: [{ field: 'password' }] });

  const revoked = await users('link', 'pat', '--revoke', '--qr', join(folder, 'profile.yaml/x.png'));
  const [, password] = /a new password.* It is now (\S+)$/.exec(revoked.stdout);
  expect(revoked).toMatchObject({ exitCode: 1, stdout: expect.stringContaining(`socks5://pat:${password}@`) });
  expect((await users('remove', 'tv')).stderr).toContain('names "tv", who is not a user');
  const { stdout } = await users('list');
  expect(stdout).toMatch(/pat: password is overridden.*\ntv: removed.*\n.*users restore/);
  expect(stdout).not.toContain('hunter2');
  expect((await users('restore', 'pat', 'password')).stderr).toContain("The profile's password works again");
  expect((await users('restore', 'tv')).stdout).toBe('tv is back, as the profile has them.');
  expect(JSON.parse((await users('list', '--json')).stdout)).toMatchObject([{ overrides: [] }, { overrides: [] }]);
});

test('unlock says so when there was no login', async () => {
  const folder = await scratch();
  await writeProfile(folder, {});
  expect((await cli(folder, 'users', 'unlock')).stdout).toContain('nothing has changed');
});

test("without the profile, a command leaves the profile's users as they are", async () => {
  const folder = await scratch();
  await writeProfile(folder, { users: [{ name: 'pat', password: 'hunter2' }] });
  const { stdout: links } = await cli(folder, 'users', 'link', 'pat');
  const args = [join(ROOT, 'dist/cli/main.js'), 'users', 'add', 'bob', '--dir', join(folder, 'state')];
  expect((await execa(process.execPath, args, { reject: false })).stderr).toContain('Name it with --profile');
  expect((await cli(folder, 'users', 'link', 'pat')).stdout).toBe(links);
});
