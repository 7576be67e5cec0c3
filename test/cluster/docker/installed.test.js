/** The package, installed outside the checkout and run by a user who is not root. */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { appendFile, chmod, cp, lstat, mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { basicAuth, carrier, freePort, request, ROOT, slowDownload, startLab, until } from '../../lab/index.js';
import { processesNaming, signalGroup } from '../../lab/processes.js';
import { freshCheckout } from './checkout.js';

/** No account has this number. */
const UID = 61_234;
const LOGIN = { user: 'admin', password: 'installed-password' };
const OFFLINE = { npm_config_offline: 'true', npm_config_update_notifier: 'false' };
const SYSTEM_PATH = `${dirname(process.execPath)}:/usr/local/bin:/usr/bin:/bin`;

let lab;
beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  await chmod(lab.folder, 0o711);
});
afterAll(() => lab.close());

/** Somebody with a home, a profile in its usual place, and the right to use Docker. */
async function newUser(name, subnet) {
  const home = join(lab.folder, name);
  const [cwd, profile] = [join(home, 'project'), join(home, '.config/exitpool/profile.yaml')];
  const listen = { socks: await freePort(), http: await freePort(), admin: await freePort() };
  const health = { url: lab.origin.url('/generate_204') };
  for (const folder of [cwd, dirname(profile)]) await mkdir(folder, { recursive: true });
  await writeFile(profile, stringify({ listen, admin: LOGIN, health, speedTest: false, docker: { subnet } }));
  await writeFile(join(cwd, 'links.txt'), lab.links().join('\n'));
  await writeFile(join(cwd, 'package.json'), '{}');
  await cp(process.env.DOCKER_CONFIG, join(home, '.docker'), { recursive: true, dereference: true });
  await execa('chown', ['-R', `${UID}:${UID}`, home]);

  const { DOCKER_HOST } = process.env;
  const { gid } = await stat(new URL(DOCKER_HOST).pathname);
  const env = { HOME: home, PATH: `${home}/.local/bin:${SYSTEM_PATH}`, DOCKER_HOST, ...OFFLINE };
  const setpriv = [`--reuid=${UID}`, `--regid=${UID}`, `--groups=${gid}`];
  const run = (command, options) =>
    execa('setpriv', [...setpriv, ...command], { cwd, env, extendEnv: false, stdin: 'ignore', all: true, ...options });
  return { home, cwd, profile, listen, run, state: join(home, '.local/state/exitpool') };
}

const proxyOf = ({ listen }, type) => ({ type, host: '127.0.0.1', port: listen[type] });

async function expectService(user) {
  const page = (path) =>
    request(undefined, `http://127.0.0.1:${user.listen.admin}${path}`, {
      headers: { authorization: basicAuth(LOGIN) },
    });
  const patiently = { timeoutMs: 90_000, everyMs: 200 };
  await until(async () => (await page('/')).text.includes('main.js'), patiently);
  for (const path of ['/assets/main.js', '/assets/style.css', '/api/status'])
    expect((await page(path)).status).toBe(200);
  for (const type of ['socks', 'http'])
    expect(await until(() => carrier(proxyOf(user, type), lab.origin.url()), patiently)).toBe(1);
}

/** Starts a supervisor and waits for its banner. */
async function startUp(user, command, options) {
  const child = user.run(command, { reject: false, ...options });
  let output = '';
  child.all.on('data', (chunk) => (output += chunk));
  lab.own({
    async close() {
      child.kill();
      await child;
      for (const { group } of await processesNaming(`${user.state}/native/`)) signalGroup(group, 'SIGKILL');
    },
  });
  const says = (text) => until(() => output.includes(text) || child.exitCode !== null, { timeoutMs: 60_000 });
  await says('Try: ');
  expect(output).toContain('exitpool is up.');
  return { child, says };
}

async function expectCleanStop(user, { child }) {
  child.kill('SIGTERM');
  expect((await child).exitCode).toBe(0);
  expect(await processesNaming(`${user.state}/`)).toEqual([]);
}

async function expectBothRuntimes(user, exitpool) {
  const start = () => startUp(user, [exitpool, 'up', '--from', 'links.txt']);
  const crashing = await start();
  await expectService(user);
  // Debian's v2ray has a file capability, which hides its environment from anybody but root.
  const download = await slowDownload(lab, proxyOf(user, 'socks'));
  crashing.child.kill('SIGKILL');
  await crashing.child;
  const up = await start();
  expect(await download.finish()).toBe('whole');
  await expectCleanStop(user, up);

  const { dir, next } = JSON.parse((await user.run([exitpool, 'generate', '--from', 'links.txt', '--json'])).stdout);
  expect([dir, (await stat(dir)).uid]).toEqual([user.state, UID]);
  try {
    await user.run(['sh', '-c', `${next} --detach`]);
    await expectService(user);
  } finally {
    await user.run(['docker', 'compose', 'down', '--volumes', '--timeout', '0'], { cwd: dir });
  }
}

/** `init` and the demo's banner name commands as this user types them. */
async function expectAdvice(user, command) {
  const elsewhere = ['env', `XDG_CONFIG_HOME=${user.home}/other`, `XDG_STATE_HOME=${user.home}/other-state`];
  const exitpool = (...args) => user.run([...elsewhere, ...command.split(' '), ...args]);
  expect((await exitpool('generate', '--demo')).stdout).toContain(
    `: ${command} up --from LINK_OR_FILE, or ${command} `,
  );
  expect((await exitpool('init', 'links.txt')).stdout.split('\n')).toContain(`Next: ${command} up`);
  const written = await readFile(join(user.home, 'other/exitpool/profile.yaml'), 'utf8');
  const schema = new URL(/\$schema=(\S+)/.exec(written)[1]);
  expect([schema.pathname.startsWith(user.home), existsSync(schema)]).toEqual([true, true]);
}

async function expectOnlyTheProduct(installed) {
  const files = (await readdir(installed, { recursive: true })).filter((file) => !file.startsWith('node_modules'));
  const wanted =
    /^((dist|templates|docs)(\/[^.].*)?|profiles(\/.*\.example\.yaml)?|packaging(\/.*)?|package\.json|README\.md|LICENSE|docker-compose\.template\.yml)$/;
  expect(files.filter((file) => !wanted.test(file))).toEqual([]);
  expect(files).toEqual(expect.arrayContaining(['packaging/exitpool.service', 'packaging/profile.schema.json']));
  expect(existsSync(join(installed, 'node_modules/typescript'))).toBe(false);
}

/** Does what the unit tells systemd to do, with the unit's own lines. */
async function expectUnitToWork(user, installed) {
  const unit = await readFile(join(installed, 'packaging/exitpool.service'), 'utf8');
  const setting = (key) => new RegExp(`^${key}=(.*)$`, 'm').exec(unit)[1].replaceAll('%h', user.home);
  const env = { HOME: user.home, PATH: `${setting('Environment=PATH')}:${dirname(process.execPath)}` };
  const confined = setting('NoNewPrivileges') === 'yes' ? ['setpriv', '--no-new-privs'] : [];
  const start = () => startUp(user, [...confined, ...setting('ExecStart').split(' ')], { env, cwd: user.home });
  await appendFile(user.profile, stringify({ upstreams: lab.links() }));

  const crashing = await start();
  const download = await slowDownload(lab, proxyOf(user, 'socks'));
  crashing.child.kill('SIGKILL');
  await crashing.child;
  const restarted = await start();
  await user.run(setting('ExecReload').replace('$MAINPID', restarted.child.pid).split(' '));
  await restarted.says('reloaded');
  expect(await download.finish()).toBe('whole');
  await expectCleanStop(user, restarted);

  await appendFile(user.profile, 'no such key: 1\n');
  const { exitCode } = await user.run(setting('ExecStart').split(' '), { env, reject: false });
  expect(String(exitCode)).toBe(setting('RestartPreventExitStatus'));
}

test.concurrent('from a tarball, as a dependency of an empty project', { timeout: 600_000 }, async () => {
  const user = await newUser('tarball', '10.214.1.0/24');
  const { stdout } = await execa('npm', ['pack', '--silent', '--pack-destination', user.home], {
    cwd: ROOT,
    env: OFFLINE,
  });
  const { stdout: packed } = await execa('tar', ['-tzf', join(user.home, stdout)], { lines: true });
  // npm compiles any bundled package that has this file.
  expect(packed.filter((file) => /node_modules\/[^/]+\/binding\.gyp$/.test(file))).toEqual([]);
  await user.run(['npm', 'install', join(user.home, stdout)]);
  const installed = join(user.cwd, 'node_modules/exitpool');
  await expectOnlyTheProduct(installed);
  await expectAdvice(user, 'npx exitpool');
  await expectBothRuntimes(user, 'node_modules/.bin/exitpool');
});

test.concurrent('from a git URL, globally, and as the systemd unit runs it', { timeout: 600_000 }, async () => {
  const user = await newUser('git', '10.214.2.0/24');
  const repository = await freshCheckout(join(lab.folder, 'repository'));
  const git = execa({ cwd: repository });
  await git`git init`;
  await git`git add .`;
  await git`git -c user.name=test -c user.email=test@exitpool.test commit --message=test`;
  // Root installs, as with sudo: the build's packages are in its npm cache, and the user can write nowhere in the result.
  const prefix = join(user.home, '.local');
  await user.run(['mkdir', prefix]);
  await execa('npm', ['install', '--global', '--prefix', prefix, `git+file://${repository}`], { env: OFFLINE });
  const installed = join(prefix, 'lib/node_modules/exitpool');
  expect((await lstat(installed)).isDirectory()).toBe(true);
  await expectOnlyTheProduct(installed);
  await expectAdvice(user, 'exitpool');
  await expectBothRuntimes(user, 'exitpool');
  await expectUnitToWork(user, installed);
});
