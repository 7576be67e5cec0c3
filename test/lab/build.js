/** Vitest's global setup: tests that run the command line need a current `dist/`. */
export { ensureBuild as setup } from '../../scripts/bootstrap.js';
