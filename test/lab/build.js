/** Vitest's global setup: tests that run the command line need a current `dist/`. */
import { execa } from 'execa';

export async function setup() {
  // Type errors are for `npm run typecheck` to report, and checking them here would hold up every run.
  await execa('tsc', ['--noCheck'], { preferLocal: true, cwd: new URL('../..', import.meta.url) });
}
