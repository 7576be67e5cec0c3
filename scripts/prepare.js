// npm runs this on `npm install`, on `npm pack` and for an install from a git URL.
import { existsSync } from 'node:fs';
import { COMPILER, ensureBuild, ensurePackages } from './bootstrap.js';

// For a global install from git, npm leaves out the packages that the build needs.
if (!existsSync(COMPILER) && process.env.npm_config_global === 'true') await ensurePackages();

if (existsSync(COMPILER)) await ensureBuild();
else console.error('Not building: the development packages are not installed.');
