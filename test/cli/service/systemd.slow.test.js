/** `service install` and `remove`, under a real systemd. */
import { copyFile, mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { carrier, freePort, slowDownload, startLab, until } from '../../lab/index.js';
import { follow } from '../../project/follow.js';
import { examplesOf } from '../../project/pages.js';
import { startReader } from '../../project/reader.js';
import { startSites } from '../../project/sites.js';
import { bootMachine, CAN_BOOT, installPackage } from './machine.js';

const PASSWORD = `it's "a" \\ $pass %word`;

describe.skipIf(!CAN_BOOT && !process.env.CI)('as root, where systemd is installed', () => {
  let lab, machine, code;
  beforeAll(async () => {
    lab = await startLab({ upstreams: 1 });
    // Each of these characters means something in a unit.
    [machine, code] = await Promise.all([bootMachine(lab), installPackage(lab, 'the 100% $package')]);
  });
  afterAll(() => lab.close());

  /** Somebody whose profile is in its usual place, reads a variable, and names a file as `init` would. */
  async function person(name, uid) {
    const home = join(lab.folder, name);
    const profile = join(home, '.config/exitpool/profile.yaml');
    const listen = { socks: await freePort(), http: await freePort(), admin: await freePort() };
    const settings = {
      listen,
      subscriptions: [{ file: '../../links.txt' }],
      users: [{ name: 'ann', password: '${ANNS}' }],
      health: { url: lab.origin.url('/generate_204') },
      speedTest: false,
      install: { auto: false },
    };
    await mkdir(dirname(profile), { recursive: true, mode: 0o700 });
    await writeFile(profile, `# Mine\n${stringify(settings)}`, { mode: 0o600 });
    await writeFile(join(home, 'links.txt'), lab.links().join('\n'));
    if (uid) await machine.logIn(uid, home);
    const run = machine.as({ uid, env: { HOME: home, ANNS: PASSWORD } });
    const systemctl = (...args) => run('systemctl', [...(uid ? ['--user'] : []), ...args, 'exitpool']);
    const proxy = (user = 'ann', password = PASSWORD) => ({
      type: 'socks',
      host: '127.0.0.1',
      port: listen.socks,
      user,
      password,
    });
    return {
      home,
      profile,
      run,
      systemctl,
      proxy,
      exitpool: (...args) => run(code.node, [code.main, ...args]),
      shown: async (key) => (await systemctl('show', '--value', '--property', key)).stdout,
      served: (...login) => until(() => carrier(proxy(...login), lab.origin.url()), { timeoutMs: 60_000 }),
      processes: async (user) => (await run('pgrep', ['--list-name', '--uid', user, 'node|haproxy|v2ray'])).stdout,
    };
  }

  const succeeded = ({ exitCode, all }) => (expect(exitCode, all).toBe(0), all);

  test("a user's unit outlives a crash and a restart, and leaves nothing when it is removed", async () => {
    const me = await person('me', 61_301);
    const unit = join(me.home, '.config/systemd/user/exitpool.service');
    await me.run('sh', ['-c', 'mkdir -p "$(dirname "$0")" && echo "# by hand" > "$0"', unit]);
    const said = succeeded(await me.exitpool('service', 'install'));
    for (const part of [`Wrote ${unit}`, code.node, me.profile, 'exitpool is up.', 'enable-linger'])
      expect(said).toContain(part);
    expect(await readFile(`${unit}.bak`, 'utf8')).toBe('# by hand\n');
    expect(await readFile(unit, 'utf8')).not.toContain('$pass');
    expect((await stat(join(dirname(me.profile), 'environment'))).mode & 0o077).toBe(0);
    expect((await me.systemctl('is-enabled')).stdout).toBe('enabled');
    await me.served();
    const sudo = machine.as({ env: { HOME: '/nowhere', SUDO_USER: 'user61301', ANNS: PASSWORD } });
    const twin = await sudo(code.node, [code.main, 'service', 'install', '--profile', me.profile]);
    expect(twin.all).toContain('has a service of their own');

    const download = await slowDownload(lab, me.proxy());
    const crashed = await me.shown('MainPID');
    await me.run('kill', ['-KILL', crashed]);
    await until(async () => (await me.exitpool('status')).exitCode === 0, { timeoutMs: 60_000 });
    const pid = await me.shown('MainPID');
    expect(pid).not.toBe(crashed);
    expect(succeeded(await me.exitpool('service', 'install'))).toContain('It was running');
    succeeded(await me.exitpool('restart'));
    succeeded(await me.systemctl('reload'));
    expect([await download.finish(), await me.shown('MainPID')]).toEqual(['whole', pid]);

    // In the moment without a supervisor.
    await me.run('kill', ['-KILL', pid]);
    expect(succeeded(await me.exitpool('service', 'remove'))).toContain(`Removed ${unit}`);
    await until(async () => (await me.processes('61301')) === '', { what: 'every process to end' });
    expect(await me.shown('LoadState')).toBe('not-found');
    expect(succeeded(await me.exitpool('service', 'remove'))).toContain('nothing was removed');
  });

  test("root's runs under its own account, with root's profile and users, and root's commands find it", async () => {
    const root = await person('root');
    succeeded(await root.exitpool('users', 'add', 'ben', '--password', 'bens'));
    expect((await root.exitpool('service', 'install', '--dir', root.home)).all).toContain('neither empty nor a state');
    expect((await stat(root.home)).uid).toBe(0);
    const { stdout, all } = await root.exitpool('service', 'install', '--json');
    expect(JSON.parse(stdout), all).toMatchObject({ profile: '/etc/exitpool/profile.yaml', dir: '/var/lib/exitpool' });
    await root.served();
    await root.served('ben', 'bens');
    expect((await root.run('ps', ['-o', 'user=', await root.shown('MainPID')])).stdout).toBe('exitpool');
    expect((await root.run('cat', ['/etc/exitpool/profile.yaml'])).stdout).toMatch(
      /^# Mine\n.*file: \/etc\/exitpool\/links.txt/s,
    );
    succeeded(await root.exitpool('restart'));
    const own = join(root.home, '.local/state/exitpool');
    expect((await root.exitpool('status', '--dir', own)).all).toContain('No cluster is running');
    const other = machine.as({ uid: 61_304, env: { HOME: '/nowhere' } });
    expect((await other(code.node, [code.main, 'route', 'a.test'])).all).toContain('use sudo');
    expect(succeeded(await root.exitpool('users', 'list'))).toContain('ben');

    succeeded(await root.systemctl('stop'));
    expect((await root.exitpool('status')).all).toContain('systemctl start exitpool');
    succeeded(await root.exitpool('users', 'add', 'cy', '--password', 'cys'));
    succeeded(await root.exitpool('service', 'remove'));
    expect(succeeded(await root.exitpool('service', 'install'))).not.toContain('Copied');
    await root.served('cy', 'cys');
    expect((await root.run('stat', ['-c', '%a', '/etc/exitpool/environment'])).stdout).toBe('600');
    expect((await root.run('grep', ['-c', 'ANNS', '/etc/exitpool/environment'])).stdout).toBe('1');
    expect((await root.exitpool('service', 'install', '--dir', own)).all).toContain('would replace /var/lib/exitpool');
    succeeded(await root.exitpool('service', 'remove'));
    expect(await root.processes('exitpool')).toBe('');
  });

  test("the manual's household page works as pasted", async () => {
    const uid = 61_303;
    async function logIn(home, { env, ...options }) {
      const CURL_CA_BUNDLE = join(home, 'authority.pem');
      await copyFile(env.CURL_CA_BUNDLE, CURL_CA_BUNDLE);
      await machine.logIn(uid, home);
      return machine.as({ uid, ...options, env: { HOME: home, PATH: env.PATH, CURL_CA_BUNDLE } });
    }
    const reader = await startReader(lab, { ...(await startSites(lab)), code, logIn });
    onTestFinished(() => reader.run('exitpool service remove'));
    const examples = examplesOf('docs/household.md');
    expect(examples.length).toBeGreaterThan(3);
    await follow(reader, { ...examples[0], steps: examples.flatMap(({ steps }) => steps) });
  });

  test('one that cannot start is not called up', async () => {
    const me = await person('unlucky', 61_302);
    const taken = (await readFile(me.profile, 'utf8')).replace(/socks: \d+/, `socks: ${lab.origin.ports.http}`);
    await writeFile(me.profile, taken);
    const { exitCode, all } = await me.exitpool('service', 'install');
    expect([exitCode, all]).toEqual([1, expect.stringContaining('the service does not run')]);
    succeeded(await me.exitpool('service', 'remove'));
  });
});
