/** The last release, built from this repository's history. It has today's dependencies. */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, realpath, rename, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { CACHE } from '../lab/binaries.js';
import { ROOT } from '../lab/index.js';

const COMMIT = '459a879a3c48fe39d6167126ae419b6551d744b7';
const PACKAGED = ['dist', 'templates', 'package.json', 'docker-compose.template.yml'];

/** Why the release cannot be had here, as in a shallow clone. In CI that is a failure. */
export async function whyNoRelease() {
  const { failed } = await execa('git', ['cat-file', '-e', COMMIT], { cwd: ROOT, reject: false });
  return failed && !process.env.CI ? `needs git, and commit ${COMMIT} in this clone` : undefined;
}

/** Gives its folder, which has no packages. */
export async function builtRelease() {
  const folder = join(CACHE, `release-${COMMIT.slice(0, 7)}`);
  if (existsSync(folder)) return folder;
  await mkdir(CACHE, { recursive: true });
  const partial = await mkdtemp(`${folder}.`);
  try {
    await execa('git', ['archive', COMMIT], { cwd: ROOT, encoding: 'buffer' }).pipe('tar', ['-x', '-C', partial]);
    await symlink(join(ROOT, 'node_modules'), join(partial, 'node_modules'));
    const build = `await (await import('./scripts/bootstrap.js')).ensureBuild()`;
    await execa(process.execPath, ['--input-type=module', '-e', build], { cwd: partial });
    await rm(join(partial, 'node_modules'));
    // Another test process may have been quicker.
    await rename(partial, folder).catch((error) => existsSync(folder) || Promise.reject(error));
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
  return folder;
}

/** Puts a built package in `folder`, over whichever is there. A container would not follow a link to the packages. */
export async function install(source, folder) {
  for (const name of PACKAGED) {
    await rm(join(folder, name), { recursive: true, force: true });
    await cp(join(source, name), join(folder, name), { recursive: true });
  }
  if (existsSync(join(folder, 'node_modules'))) return;
  const [from, to] = [`${await realpath(join(ROOT, 'node_modules'))}/.`, join(folder, 'node_modules')];
  await execa('cp', ['-al', from, to]).catch(() => execa('cp', ['-af', from, to]));
}
