import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { PACKAGE_ROOT } from '../../src/lib/package.ts';

const COMMAND = `#!/usr/bin/env node
if (process.argv.includes('--stay')) {
  process.on('SIGTERM', () => process.exit(7));
  setTimeout(() => {}, 60_000);
}
console.log(process.argv.slice(2).join('|'));
process.exitCode = process.argv.includes('--fail') ? 2 : 0;
`;

/** The real scripts around a tiny command, with one local package, so that the real npm needs no registry. */
async function checkout() {
  const above = mkdtempSync(join(tmpdir(), 'exitpool checkout '));
  onTestFinished(() => rmSync(above, { recursive: true, force: true }));
  const root = join(above, 'tiny');
  for (const folder of [root, join(above, 'node_modules')]) mkdirSync(folder);
  // The build finds it there, and `npm ci` leaves it alone.
  symlinkSync(join(PACKAGE_ROOT, 'node_modules/esbuild'), join(above, 'node_modules/esbuild'));
  const at = (path) => join(root, path);
  const npm = (...args) => execa('npm', ['--silent', '--offline', ...args], { cwd: root, reject: false });
  const { scripts, engines } = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8'));
  const manifest = { name: 'tiny', version: '1.0.0', type: 'module', files: ['dist'], scripts, engines };
  writeFileSync(at('package.json'), JSON.stringify({ ...manifest, devDependencies: { typescript: 'file:compiler' } }));
  const compilerOptions = { rootDir: 'src', outDir: 'dist', incremental: true, tsBuildInfoFile: 'dist/.tsbuildinfo' };
  writeFileSync(at('tsconfig.json'), JSON.stringify({ compilerOptions, include: ['src'] }));
  cpSync(join(PACKAGE_ROOT, 'scripts'), at('scripts'), { recursive: true });
  for (const folder of ['src/cli', 'src/gateway', 'profiles', 'compiler']) mkdirSync(at(folder), { recursive: true });
  writeFileSync(at('src/cli/main.ts'), COMMAND);
  writeFileSync(at('src/gateway/main.ts'), '');
  symlinkSync(join(PACKAGE_ROOT, 'node_modules/typescript/bin'), at('compiler/bin'));
  const lock = (version) => {
    writeFileSync(at('compiler/package.json'), JSON.stringify({ name: 'typescript', version }));
    return npm('install', '--package-lock-only', '--ignore-scripts');
  };
  await lock('1.0.0');
  rmSync(at('node_modules'), { recursive: true, force: true });
  return { at, npm, lock };
}

const work = ({ stderr }) => stderr.match(/^(Installing|Building)/gm) ?? [];

test('installs and builds once, then only what is out of date, with nothing of its own on stdout', async () => {
  const { at, npm } = await checkout();
  const first = await npm('start');
  expect([first.stdout, work(first)]).toEqual(['up|--demo', ['Installing', 'Building']]);
  expect(statSync(at('dist/cli/main.js')).mode & 0o111).toBe(0o111);
  expect((await npm('start')).stderr).toBe('');

  writeFileSync(at('src/cli/main.ts'), 'console.log("edited");');
  const edited = await npm('start');
  expect([edited.stdout, work(edited)]).toEqual(['edited', ['Building']]);
  rmSync(at('dist/cli/main.js'));
  expect((await npm('start')).stdout).toBe('edited');
});

test('an install by hand counts, until the lockfile changes', async () => {
  const { at, npm, lock } = await checkout();
  await npm('ci');
  expect((await npm('start')).stderr).toBe('');
  const record = readFileSync(at('node_modules/.package-lock.json'));
  await lock('2.0.0');
  // As after a `git pull`, npm's record of what it installed is the old one.
  writeFileSync(at('node_modules/.package-lock.json'), record);
  expect(work(await npm('start'))).toEqual(['Installing', 'Building']);
});

test('runs the demo only when nothing else names servers, and passes on arguments, status and signals', async () => {
  const { at, npm } = await checkout();
  expect((await npm('run', 'generate', '--', '--json')).stdout).toBe('generate|--demo|--json');
  for (const args of [['--from', 'vless://a?b=$c&d#e f'], ['--profile=p.yaml'], ['--demo']]) {
    expect((await npm('start', '--', ...args)).stdout).toBe(['up', ...args].join('|'));
  }
  writeFileSync(at('profiles/default.yaml'), '');
  expect(await npm('start', '--', '--fail')).toMatchObject({ stdout: 'up|--fail', exitCode: 2 });

  const running = npm('start', '--', '--stay');
  running.stdout.once('data', () => running.kill('SIGTERM'));
  expect((await running).exitCode).toBe(7);
});

test('a build that fails runs nothing', async () => {
  const { at, npm } = await checkout();
  writeFileSync(at('src/broken.ts'), 'const = ;');
  expect(await npm('start')).toMatchObject({ exitCode: 1, stdout: '', stderr: expect.stringContaining('broken.ts') });
});

test('npm pack builds first', async () => {
  const { npm } = await checkout();
  await npm('ci', '--ignore-scripts');
  expect((await npm('pack', '--dry-run', '--json')).stdout).toContain('dist/cli/main.js');
});
