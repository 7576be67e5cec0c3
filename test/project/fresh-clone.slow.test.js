import { cpSync, existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, until } from '../lab/index.js';
import { processesNaming } from '../lab/processes.js';

// In a network of its own, the default ports are free and nothing can leave the machine.
const ISOLATED = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];
const canIsolate = !(await execa('unshare', [...ISOLATED, 'true'], { reject: false })).failed;

/** What a clone holds. Its npm packages are borrowed, since tests use no registry; bootstrap.test.js installs some. */
function freshClone() {
  const root = mkdtempSync(join(tmpdir(), 'exitpool-clone-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const ignored = ['.git', 'node_modules', 'dist', 'generated', 'profiles/default.yaml', 'docker-compose.yml'];
  cpSync(ROOT, root, { recursive: true, filter: (path) => !ignored.some((name) => path === join(ROOT, name)) });
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
  return root;
}

test('npm start serves the demo to curl through both ports, and stops on SIGTERM', async ({ skip }) => {
  skip(!canIsolate && !process.env.CI, 'it needs unshare, ip and user namespaces');
  const root = freshClone();
  const start = execa('unshare', [...ISOLATED, 'npm', 'start'], { cwd: root, all: true, reject: false });
  onTestFinished(async () => void (start.kill(), await start));
  let output = '';
  start.all.on('data', (chunk) => (output += chunk));
  await until(() => /curl .*\n/.test(output) || start.exitCode !== null, { timeoutMs: 150_000 });
  expect(output).toMatch(/curl .*http:\/\/demo\.exitpool\.test/);

  const inside = ['--target', String(start.pid), '--user', '--net', '--preserve-credentials'];
  for (const proxy of ['socks5h://127.0.0.1:1080', 'http://127.0.0.1:8118']) {
    const curl = ['curl', '-sS', '--max-time', '20', '--noproxy', '', '-x', proxy, 'http://demo.exitpool.test/'];
    expect((await execa('nsenter', [...inside, ...curl])).stdout).toMatch(/^exitpool demo: carried by demo-\w+\./);
  }

  start.kill('SIGTERM');
  expect((await start).exitCode).toBe(0);
  expect(await processesNaming(`${root}/`)).toEqual([]);
});

test('npm run generate writes the Compose file and names the next command', async () => {
  const root = freshClone();
  const { all } = await execa('npm', ['run', 'generate'], { cwd: root, all: true });
  expect(all).toContain('docker compose up');
  expect(existsSync(join(root, 'generated/docker-compose.yml'))).toBe(true);
});
