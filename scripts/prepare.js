// npm runs this on `npm install`, on `npm pack` and for an install from a git URL.
import { existsSync, lstatSync, mkdirSync, realpathSync, rmSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { bootstrap, COMPILER, ensureBuild, inRoot } from './bootstrap.js';

const { npm_config_global, npm_config_location, npm_config_global_prefix, _PACOTE_NO_PREPARE_ } = process.env;
const isGlobal = npm_config_global === 'true' || npm_config_location === 'global';

if (isGlobal || process.env.npm_command === 'pack') {
  // Neither installs the packages that the build needs and the tarball bundles.
  await bootstrap();
  // An optional addon of dockerode's SSH client. Bundled, it would fail a global install wherever it cannot be compiled.
  rmSync(inRoot('node_modules/cpu-features'), { recursive: true, force: true });
  if (isGlobal && _PACOTE_NO_PREPARE_) unlinkTemporaryClone();
} else if (existsSync(COMPILER)) {
  await ensureBuild();
} else {
  console.error('Not building: the development packages are not installed.');
}

/**
 * npm prepares a git URL by running `npm install` in a temporary clone. That inherits --global, so it puts a link to
 * the clone where the package is about to be unpacked, and the package would be deleted with the clone.
 */
function unlinkTemporaryClone() {
  const installed = join(npm_config_global_prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/exitpool');
  if (!lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink()) return;
  if (realpathSync(installed) !== realpathSync(inRoot())) return;
  unlinkSync(installed);
  mkdirSync(installed);
}
