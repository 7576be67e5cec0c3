import { fileURLToPath } from 'node:url';

/** The folder that holds package.json, whether this file runs from `src/` or `dist/`. */
export const PACKAGE_ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/[\\/]$/, '');
