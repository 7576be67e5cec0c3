import { existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ensureCores } from '../../../src/cluster/install/cores.ts';
import { hasApt } from '../../../src/cluster/install/debian.ts';
import { ensureHaproxy, findHaproxy } from '../../../src/cluster/install/haproxy.ts';
import { installOsPackage } from '../../../src/cluster/install/os-package.ts';
import { bareMachine, put, saying, serve, sha256, standIn } from './fixtures.js';

const haproxy = (version) => saying(`HAProxy version ${version}-1 2024/01/01`);

describe('finding HAProxy', () => {
  test('reads the real one', async () => {
    const found = await findHaproxy({ binaries: {} });
    expect((await execa(found.path, ['-v'], { env: found.env })).stdout).toContain(`version ${found.version}`);
  });

  test('passes over an old one on PATH for a recent one in sbin', async () => {
    const { home, bin, options } = bareMachine();
    put(join(bin, 'haproxy'), haproxy('2.4.24'));
    const path = put(join(home, 'sbin/haproxy'), haproxy('2.10.0'));
    expect(await findHaproxy(options, [join(home, 'sbin')])).toEqual({ path, version: '2.10.0' });
    expect(await findHaproxy(options, [])).toBeUndefined();
    await expect(ensureHaproxy({ ...options, auto: false }, [])).rejects.toThrow('is HAProxy 2.4.24, older than 2.6');
  });

  test.each([
    ['no such file', undefined],
    ['is not HAProxy', saying('hello')],
    ['older than 2.6', saying('HA-Proxy version 2.2.9')],
  ])("the profile's path is bad input when: %s", async (cause, script) => {
    const { home, options } = bareMachine();
    const path = join(home, 'own');
    if (script) put(path, script);
    await expect(ensureHaproxy({ ...options, binaries: { haproxy: path } })).rejects.toMatchObject({
      code: 'bad_input',
      message: expect.stringMatching(new RegExp(`^binaries.haproxy: .*${cause}`)),
    });
  });
});

describe.skipIf(!hasApt())('with the real apt-get (Debian and Ubuntu only)', () => {
  /** A machine whose apt has empty lists, no package installed, and a local repository of these packages. */
  async function debianWith(packages) {
    const machine = bareMachine(['apt-get', 'dpkg', 'dpkg-deb', 'tar', 'rm']);
    const at = (...parts) => join(machine.home, ...parts);
    let index = '';
    for (const [name, { depends = '', files }] of Object.entries(packages)) {
      const control = `Package: ${name}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: test\n${depends}`;
      put(at(name, 'DEBIAN/control'), control);
      put(at(name, 'DEBIAN/postinst'), `#!/bin/sh\n: > ${at('script-ran')}\n`);
      for (const [path, content] of Object.entries(files)) put(at(name, path), content);
      const deb = at(`${name}.deb`);
      await execa('dpkg-deb', ['--nocheck', '--build', at(name), deb]);
      index += `${control}Filename: ./${name}.deb\nSize: ${statSync(deb).size}\nSHA256: ${sha256(readFileSync(deb))}\n\n`;
    }
    put(at('Packages'), index);
    put(at('etc/sources.list'), `deb [trusted=yes] copy:${machine.home} ./\n`);
    mkdirSync(at('lists'));
    const settings = {
      'Dir::Etc': at('etc'),
      'Dir::Cache': at('apt-cache'),
      'Dir::Cache::pkgcache': '',
      'Dir::Cache::srcpkgcache': '',
      'Dir::State': at(),
      'Dir::State::status': put(at('status'), ''),
      'APT::Update::Post-Invoke::': `: > ${at('script-ran')}`,
    };
    const lines = Object.entries(settings).map(([key, value]) => `${key} "${value}";\n`);
    vi.stubEnv('APT_CONFIG', put(at('apt.conf'), lines.join('')));
    return machine;
  }

  test("unpacks HAProxy with its missing library, and leaves apt's own state alone", async () => {
    const needsLibrary = `#!/bin/sh\n. "\${LD_LIBRARY_PATH%%:*}/libneeded.so.1"\n`;
    const { home, cache, options } = await debianWith({
      haproxy: { depends: 'Depends: libneeded1\n', files: { 'usr/sbin/haproxy': needsLibrary } },
      libneeded1: { files: { 'usr/lib/x86_64-linux-gnu/libneeded.so.1': haproxy('2.8.5') } },
    });
    const installed = await ensureHaproxy(options, []);
    expect(installed).toMatchObject({ path: join(cache, 'haproxy-deb/usr/sbin/haproxy'), version: '2.8.5' });
    expect(await findHaproxy(options, [])).toEqual(installed);
    expect([readdirSync(join(home, 'lists')), existsSync(join(home, 'script-ran'))]).toEqual([[], false]);
  });

  test('v2ray comes from its package when the release cannot be had', async () => {
    const { options } = await debianWith({ v2ray: { files: { 'usr/bin/v2ray': standIn('v2ray', '4.34.0') } } });
    const result = await ensureCores(['v2ray'], { ...options, mirror: (await serve({})).url });
    expect(result).toMatchObject({ cores: [{ name: 'v2ray', version: '4.34.0' }], failures: {} });
  });

  test('gives the command to run when apt cannot get it', async () => {
    const { options } = await debianWith({ other: { files: {} } });
    await expect(ensureHaproxy(options, [])).rejects.toThrow(
      /Unable to locate package haproxy.*sudo apt-get install -y haproxy && sudo systemctl disable --now haproxy/,
    );
  });
});

describe('with stand-ins for other package managers', () => {
  function machineWith(manager, uid = 1000) {
    const machine = bareMachine();
    const record = join(machine.home, 'ran');
    for (const name of [manager, 'sudo']) put(join(machine.bin, name), `#!/bin/sh\necho ${name} "$@" >> ${record}\n`);
    const getuid = vi.spyOn(process, 'getuid').mockReturnValue(uid);
    onTestFinished(() => getuid.mockRestore());
    return { ...machine, ran: () => (existsSync(record) ? readFileSync(record, 'utf8').trim() : '') };
  }

  test.each([
    ['dnf', 'sudo dnf install -y haproxy'],
    ['pacman', 'sudo pacman -S --needed --noconfirm haproxy'],
    ['apk', 'sudo apk add haproxy'],
    ['zypper', 'sudo zypper install -y haproxy'],
  ])('%s runs under sudo only after a yes; otherwise the command is printed', async (manager, command) => {
    const { options, ran } = machineWith(manager);
    for (const answer of [undefined, false]) {
      await expect(installOsPackage('haproxy', options, async () => answer)).rejects.toThrow(`run: ${command}`);
    }
    expect(ran()).toBe('');
    await installOsPackage('haproxy', options, async (question) => question.includes(command));
    expect(ran()).toBe(command);
  });

  test.each([
    ['brew', 1000, 'brew install redis'],
    ['apk', 0, 'apk add redis'],
  ])('%s as user %i needs no sudo, and does not run with auto off', async (manager, uid, command) => {
    const { options, ran } = machineWith(manager, uid);
    await expect(installOsPackage('redis-server', { ...options, auto: false })).rejects.toThrow(`run: ${command}`);
    await installOsPackage('redis-server', options);
    expect(ran()).toBe(command);
  });
});
