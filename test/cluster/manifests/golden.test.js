/** `UPDATE_GOLDEN=1` rewrites `expected/`. Review the difference before you commit it. */
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { renderManifests } from '../../../src/cluster/kubernetes/manifests.ts';
import { loadProfile } from '../../../src/config/profile/load.ts';
import { writeAtomic } from '../../../src/lib/files.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { filesIn } from '../../lib/scratch.js';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const secrets = Object.fromEntries(['tunnelId', 'adminPassword', 'redisPassword'].map((key) => [key, new Secret(key)]));

test.each(await readdir(join(HERE, 'profiles')))('the manifests of %s are as expected', async (file) => {
  const loaded = await loadProfile(join(HERE, 'profiles', file), {});
  const rendered = renderManifests(loaded, secrets, loaded.profile.kubernetes.image ?? 'exitpool:VERSION');
  const expected = join(HERE, 'expected', file.replace('.yaml', ''));
  if (process.env.UPDATE_GOLDEN === '1') {
    await rm(expected, { recursive: true, force: true });
    for (const [name, text] of rendered) await writeAtomic(join(expected, name), text, 0o644);
  }
  const found = Object.entries(await filesIn(expected)).map(([name, { text }]) => [name, text]);
  expect(rendered).toEqual(new Map(found));
});
