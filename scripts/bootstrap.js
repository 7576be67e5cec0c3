// Gets a checkout ready to run. This comes before any install, so it imports nothing but Node's own modules.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const inRoot = (...parts) => join(ROOT, ...parts);

export const CLI = inRoot('dist/cli/main.js');
export const COMPILER = inRoot('node_modules/typescript/bin/tsc');
const DASHBOARD = inRoot('src/admin/dashboard');
const BUILD_STAMP = inRoot('dist/.sources');

/** Installs the npm packages and builds, each only when it is out of date. Says nothing on stdout. */
export async function bootstrap() {
  requireRecentNode();
  await ensurePackages();
  await ensureBuild();
}

/** Runs a Node program in this process, so that its signals and exit status need no passing on. */
export async function become(program, args) {
  process.argv = [process.argv[0], program, ...args];
  await import(pathToFileURL(program).href);
}

export function fail(message) {
  console.error(message);
  process.exit(1);
}

function requireRecentNode() {
  const oldest = readJson('package.json').engines.node.replace('>=', '');
  if (process.versions.node.localeCompare(oldest, 'en', { numeric: true }) >= 0) return;
  fail(`exitpool needs Node ${oldest} or later, and this is ${process.versions.node}. See https://nodejs.org`);
}

export async function ensurePackages() {
  if (packagesMatchLockfile()) return;
  console.error('Installing npm packages...');
  // No package needs its install script. NODE_ENV=production must not leave out the compiler.
  const args = ['ci', '--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'];
  // `npm install -g` and `npm pack --dry-run` pass their settings down, and these packages belong here all the same.
  args.push('--global=false', '--location=project', '--prefix=.', '--dry-run=false');
  const npm = process.env.npm_execpath;
  const succeeded = npm?.endsWith('npm-cli.js')
    ? await run(process.execPath, [npm, ...args])
    : await run('npm', args, { shell: process.platform === 'win32' });
  if (!succeeded) fail('"npm ci" failed; its messages are above. Check the network and "npm config get registry".');
}

/** Goes by npm's own record of what it installed, so an install by hand counts too. */
function packagesMatchLockfile() {
  const installed = readJson('node_modules/.package-lock.json')?.packages;
  if (!installed) return false;
  return Object.entries(readJson('package-lock.json')?.packages ?? {}).every(
    ([path, { version, optional }]) =>
      path === '' || optional || (installed[path]?.version === version && existsSync(inRoot(path))),
  );
}

export async function ensureBuild() {
  const fingerprint = sourcesFingerprint();
  const complete = outputs().every((file) => existsSync(inRoot('dist', file)));
  if (complete && existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, 'utf8') === fingerprint) return;
  console.error('Building...');
  // An incremental build does not notice that an output was deleted.
  if (!complete) rmSync(inRoot('dist/.tsbuildinfo'), { force: true });
  // Checking types takes most of the time, and is the job of `npm run build` and `npm run typecheck`.
  if (!(await run(process.execPath, [COMPILER, '--noCheck']))) fail('The build failed; its messages are above.');
  await finishBuild(fingerprint);
}

/** Bundles the dashboard, the command and the gateway, and records which sources dist/ was built from. */
export async function finishBuild(fingerprint = sourcesFingerprint()) {
  if (existsSync(DASHBOARD)) {
    const { bundleDashboard } = await import('./bundle-dashboard.js');
    await bundleDashboard(DASHBOARD, inRoot('dist/dashboard')).catch((error) => fail(error.message));
  }
  const { bundleCli, bundleGateway } = await import('./bundle-programs.js');
  await Promise.all([
    bundleCli(inRoot('src/cli/main.ts'), inRoot('dist')),
    bundleGateway(inRoot('src/gateway/main.ts'), inRoot('dist/gateway/main.cjs')),
  ]).catch((error) => fail(error.message));
  chmodSync(CLI, 0o755);
  writeFileSync(BUILD_STAMP, fingerprint);
}

function sources() {
  const isSource = (file) => /(^|[\\/])[^.\\/][^\\/]*(?<!\.d)\.(tsx?|css|html|svg)$/.test(file);
  return readdirSync(inRoot('src'), { recursive: true }).filter(isSource).sort();
}

function outputs() {
  const compiled = sources().filter((file) => file.endsWith('.ts') && !/^admin[\\/]dashboard[\\/]/.test(file));
  const bundled = existsSync(DASHBOARD) ? ['index.html', 'main.js', 'style.css'] : [];
  return [
    ...compiled.map((file) => file.replace(/\.ts$/, '.js')),
    'gateway/main.cjs',
    ...bundled.map((file) => join('dashboard', file)),
  ];
}

function sourcesFingerprint() {
  const hash = createHash('sha256');
  for (const file of [
    ...sources().map((file) => join('src', file)),
    'tsconfig.json',
    'package.json',
    'package-lock.json',
  ]) {
    const { size, mtimeMs } = statSync(inRoot(file));
    hash.update(`${file} ${size} ${mtimeMs}\n`);
  }
  return hash.digest('hex');
}

function readJson(file) {
  try {
    return JSON.parse(readFileSync(inRoot(file), 'utf8'));
  } catch {
    return undefined;
  }
}

/** Whether a command succeeds. A signal to this process ends the command first, then this process. */
async function run(command, args, options) {
  const child = spawn(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2], ...options });
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  let received;
  const passOn = (signal) => child.kill((received = signal));
  for (const signal of signals) process.on(signal, passOn);
  const [status] = await once(child, 'exit').catch((error) => fail(`Cannot run ${command}: ${error.message}`));
  for (const signal of signals) process.off(signal, passOn);
  if (received) process.kill(process.pid, received);
  return status === 0;
}
