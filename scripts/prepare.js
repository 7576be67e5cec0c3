// npm runs this on `npm install`, on `npm pack` and for an install from a git URL.
import { existsSync } from 'node:fs';
import { COMPILER, ensureBuild, fail } from './bootstrap.js';

if (existsSync(COMPILER)) {
  await ensureBuild();
} else if (process.env.npm_config_global === 'true') {
  // npm leaves out the packages that the build needs, and would install a command that is not there.
  fail('For a global install, run this in a clone: npm ci && npm install -g .');
} else {
  console.error('Not building: the development packages are not installed.');
}
