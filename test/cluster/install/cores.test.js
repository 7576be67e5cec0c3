import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { isInstallable } from '../../../src/admin/diagnostics/doctor/programs.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { ensureCores } from '../../../src/cluster/install/cores.ts';
import { installRelease } from '../../../src/cluster/install/from-release.ts';
import { cacheFolder } from '../../../src/cluster/install/options.ts';
import { releaseOf, releaseUrl, sha256In } from '../../../src/cluster/install/release.ts';
import { webSource } from '../../../src/cluster/install/sources.ts';
import { tryBind } from '../../../src/lib/net/endpoint.ts';
import { connectByName } from '../../../src/lib/net/connect.ts';
import { CORE_NAMES, PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { bareMachine, put, releaseFiles, saying, serve, sha256, standIn } from './fixtures.js';

const xray = releaseOf('xray');
const singBox = releaseOf('sing-box');
const mirrorOf = (core, files = releaseFiles(core)) => serve(files, releaseUrl(releaseOf(core), ''));
const deadMirror = async () => `http://127.0.0.1:${await tryBind({ host: '127.0.0.1', port: 0 })}`;
const names = ({ cores }) => cores.map(({ name }) => name);

describe('finding', () => {
  test("gives every core at hand, wanted or not, and the profile's path beats PATH", async () => {
    const { home, bin, options } = bareMachine();
    put(join(bin, 'xray'), standIn('xray'));
    put(join(bin, 'v2ray'), standIn('v2ray', '4.34.0'));
    const own = put(join(home, 'my core'), standIn('xray', '25.1.1'));
    expect(await ensureCores(['v2ray'], { ...options, binaries: { xray: own } })).toEqual({
      cores: [
        { name: 'v2ray', version: '4.34.0', path: join(bin, 'v2ray'), lacksTool: true },
        { name: 'xray', version: '25.1.1', path: own },
      ],
      failures: {},
    });
  });

  test('a path in the profile that does not work is bad input', async () => {
    const { home, options } = bareMachine();
    for (const path of [join(home, 'absent'), put(join(home, 'other'), standIn('v2ray'))]) {
      await expect(ensureCores([], { ...options, binaries: { xray: path } })).rejects.toMatchObject({
        code: 'bad_input',
        message: expect.stringMatching(/^binaries\.xray: /),
      });
    }
  });

  test.each([
    [{ EXITPOOL_CACHE: '/own', XDG_CACHE_HOME: '/xdg' }, 'linux', /^\/own$/],
    [{ XDG_CACHE_HOME: '/xdg' }, 'linux', /^\/xdg\/exitpool$/],
    [{ XDG_CACHE_HOME: 'relative' }, 'linux', /\/\.cache\/exitpool$/],
    [{}, 'darwin', /\/Library\/Caches\/exitpool$/],
  ])('the cache for %j on %s', (env, platform, expected) => expect(cacheFolder(env, platform)).toMatch(expected));
});

describe('installing', () => {
  test.each(CORE_NAMES)('%s comes from a mirror once, then from the cache', async (core) => {
    const { cache, logged, options } = bareMachine();
    const mirror = await mirrorOf(core);
    const first = await ensureCores([core], { ...options, mirror: `${mirror.url}/` });
    const { version } = PINNED_CORES[core];
    expect(first.cores).toMatchObject([{ name: core, version, path: join(cache, `${core}-${version}`, core) }]);
    expect(logged.at(-1)).toContain('its checksum matches');
    expect(await ensureCores([core], { ...options, mirror: mirror.url })).toEqual(first);
    expect(mirror.requests).toHaveLength(2);
  });

  test('EXITPOOL_MIRROR serves without a profile, and may be a plain folder of files', async () => {
    const { options } = bareMachine();
    await expect(ensureCores(['xray'], options)).rejects.toThrow('EXITPOOL_MIRROR must be a URL');
    vi.stubEnv('EXITPOOL_MIRROR', (await serve(releaseFiles('xray'))).url);
    expect(names(await ensureCores(['xray'], options))).toEqual(['xray']);
  });

  test('through a proxy', async () => {
    const { options } = bareMachine();
    const [proxy, mirror] = [await mirrorOf('xray'), await deadMirror()];
    expect(names(await ensureCores(['xray'], { ...options, mirror, proxy: new Secret(proxy.url) }))).toEqual(['xray']);
    expect(proxy.requests.at(-1)).toBe(`${releaseUrl(xray, mirror)}/${xray.archive}`);
  });

  test('through the first exit that works, when the direct way is blocked', async () => {
    const { options } = bareMachine();
    const { port } = await mirrorOf('xray');
    const tunnels = [() => Promise.reject(new Error('down')), () => connectByName({ host: '127.0.0.1', port })];
    expect(names(await ensureCores(['xray'], { ...options, mirror: await deadMirror(), tunnels }))).toEqual(['xray']);
  });

  test('with auto off, from the folder but never from the network', async () => {
    const { home, options } = bareMachine();
    const mirror = await mirrorOf('v2ray');
    for (const [name, content] of Object.entries(releaseFiles('xray'))) put(join(home, 'usb', name), content);
    const offline = { ...options, mirror: mirror.url, folder: join(home, 'usb'), auto: false };
    const result = await ensureCores(['xray', 'v2ray'], offline);
    expect(names(result)).toEqual(['xray']);
    expect(result.failures.v2ray).toContain('install.auto is off');
    expect(mirror.requests).toEqual([]);
  });

  test('a damaged copy in the cache is replaced, and installs at the same time all succeed', async () => {
    const { cache, options } = bareMachine();
    const { url: mirror } = await mirrorOf('xray');
    const results = await Promise.all([1, 2, 3].map(() => ensureCores(['xray'], { ...options, mirror })));
    expect(results.map(names)).toEqual([['xray'], ['xray'], ['xray']]);
    put(results[0].cores[0].path, saying('damaged'));
    expect(await ensureCores(['xray'], { ...options, mirror })).toEqual(results[0]);
    expect(readdirSync(cache)).toEqual([`xray-${xray.version}`]);
  });

  test('keeps the files that a core needs beside it, and ignores the paths in the archive', async () => {
    const { home, cache, options } = bareMachine();
    const contents = { xray: standIn('xray'), '../../geoip.dat': 'ranges', '../stray': 'x', 'README.md': 'x' };
    const { url: mirror } = await mirrorOf('xray', releaseFiles('xray', contents));
    const folder = dirname((await ensureCores(['xray'], { ...options, mirror })).cores[0].path);
    expect(readdirSync(folder)).toEqual(['geoip.dat', 'xray']);
    expect(readFileSync(join(folder, 'geoip.dat'), 'utf8')).toBe('ranges');
    expect([readdirSync(home), readdirSync(cache).length]).toEqual([['bin', 'cache'], 1]);
  });

  test('a cancelled install is not reported as a failed one', async () => {
    const { options } = bareMachine();
    const { url: mirror } = await mirrorOf('xray');
    const signal = AbortSignal.abort(new Error('stopping'));
    await expect(ensureCores(['xray'], { ...options, mirror, signal })).rejects.toThrow('stopping');
  });
});

describe('an older copy on PATH', () => {
  const withOld = (core, version = '1.8.24') => {
    const machine = bareMachine();
    return { ...machine, old: put(join(machine.bin, core), standIn(core, version)) };
  };

  test.each(CORE_NAMES)('gives way to the pinned %s in the cache', async (core) => {
    const { cache, options } = withOld(core);
    const path = put(join(cache, `${core}-${PINNED_CORES[core].version}`, core), standIn(core));
    expect((await ensureCores([], options)).cores).toMatchObject([{ path }]);
  });

  test.each(['26.3.27', '26.10.1'])('is not one of version %s', async (version) => {
    const { cache, old: path, options } = withOld('xray', version);
    put(join(cache, `xray-${xray.version}`, 'xray'), standIn('xray'));
    expect((await ensureCores(['xray'], options)).cores).toEqual([{ name: 'xray', version, path }]);
  });

  test.each(['xray', 'sing-box'])('of %s serves until the pinned one is wanted and installed', async (core) => {
    const { old, options } = withOld(core);
    const { url: mirror } = await mirrorOf(core);
    expect((await ensureCores([], { ...options, mirror })).cores).toMatchObject([{ path: old, outdated: true }]);
    const { cores } = await ensureCores([core], { ...options, mirror });
    expect(cores.map(({ version, outdated }) => [version, outdated])).toEqual([
      [PINNED_CORES[core].version, undefined],
    ]);
  });

  test('stays in use, and that is said, when the pinned one cannot be had', async () => {
    const { old, options } = withOld('xray', '26.2.6');
    const { cores, failures } = await ensureCores(['xray'], { ...options, mirror: await deadMirror() });
    expect(cores).toMatchObject([{ path: old }]);
    expect(failures.xray).toContain(`xray 26.3.27 could not be installed, so the older 26.2.6 at ${old} stays in use.`);
  });

  test('stays when the profile names it', async () => {
    const { old: path, options } = withOld('xray');
    const { cores } = await ensureCores(['xray'], { ...options, binaries: { xray: path } });
    expect(cores).toEqual([{ name: 'xray', version: '1.8.24', path }]);
  });
});

describe("sing-box's archive that needs glibc", () => {
  const name = singBox.archive.replace('-musl', '');
  const plain = { [name]: releaseFiles('sing-box', { 'sing-box': standIn('sing-box', '1.13.99') })[singBox.archive] };

  test('is left where the static one is too', async () => {
    const { url: mirror } = await mirrorOf('sing-box', { ...releaseFiles('sing-box'), ...plain });
    const { cores } = await ensureCores(['sing-box'], { ...bareMachine().options, mirror });
    expect(cores).toMatchObject([{ version: singBox.version }]);
  });

  test('still serves from a folder that was stocked with it, under its own checksum', async () => {
    const { home, options } = bareMachine();
    const offline = { ...options, folder: join(home, 'usb'), auto: false };
    expect((await ensureCores(['sing-box'], offline)).failures['sing-box']).toContain(`it has no ${singBox.archive}`);
    put(join(home, 'usb', name), plain[name]);
    expect(isInstallable('sing-box', offline)).toBe(true);
    put(join(home, 'usb', `${name}.sha256`), sha256('other'));
    expect((await ensureCores(['sing-box'], offline)).failures['sing-box']).toContain(`${name} fails its checksum`);
    put(join(home, 'usb', `${name}.sha256`), sha256(plain[name]));
    expect((await ensureCores(['sing-box'], offline)).cores).toMatchObject([{ version: '1.13.99' }]);
  });
});

describe('failing', () => {
  const good = releaseFiles('xray');
  test.each([
    ['fails its checksum', { ...good, [xray.archive]: releaseFiles('xray', { xray: saying('x') })[xray.archive] }],
    [`it has no ${xray.checksumFile}`, { [xray.archive]: good[xray.archive] }],
    ['holds no SHA-256', { ...good, [xray.checksumFile]: '<html>Sign in</html>' }],
    ['cannot be unpacked', { [xray.archive]: 'not a zip', [xray.checksumFile]: sha256('not a zip') }],
    ['holds no xray', releaseFiles('xray', { LICENSE: 'x' })],
    ['is not xray', releaseFiles('xray', { xray: standIn('v2ray') })],
  ])('"%s" installs nothing', async (cause, files) => {
    const { cache, options } = bareMachine();
    const result = await ensureCores(['xray'], { ...options, mirror: (await mirrorOf('xray', files)).url });
    expect(result).toEqual({ cores: [], failures: { xray: expect.stringContaining(cause) } });
    expect(existsSync(cache) ? readdirSync(cache) : []).toEqual([]);
  });

  test('names the cause and every way round, and no secret', async () => {
    const { logged, options } = bareMachine();
    const mirror = (await deadMirror()).replace('//', '//me:hunter2@') + '/hunter2';
    const { failures } = await ensureCores(['xray'], { ...options, mirror });
    const ways = ['install.mirror', 'install.proxy', 'a working exit', 'install.folder', 'binaries.xray'];
    for (const words of ['connection was refused', xray.archive, ...ways]) expect(failures.xray).toContain(words);
    expect(failures.xray + logged).not.toContain('hunter2');
  });
});

describe('checksums', () => {
  const bytes = releaseFiles('sing-box')[singBox.archive];

  test('sing-box with none to be had is installed, and called unverified', async () => {
    const { logged, options } = bareMachine();
    const { url: mirror } = await mirrorOf('sing-box', { [singBox.archive]: bytes });
    expect(names(await ensureCores(['sing-box'], { ...options, mirror }))).toEqual(['sing-box']);
    expect(logged.at(-1)).toMatch(new RegExp(`^warn: .*unverified.*${sha256(bytes)}`));
  });

  test("sing-box is held to the digest in GitHub's listing", async () => {
    const { logged, options } = bareMachine();
    const installListing = async (digest) => {
      const assets = [
        { name: 'other', digest: null },
        { name: singBox.archive, digest: `sha256:${digest}` },
      ];
      const listing = `repos/SagerNet/sing-box/releases/tags/v${singBox.version}`;
      const { url } = await serve({ [singBox.archive]: bytes, [listing]: JSON.stringify({ assets }) });
      return installRelease(singBox, webSource(singBox, { folders: [url], api: url }, { via: 'direct' }), options.log);
    };
    await expect(installListing(sha256('other'))).rejects.toThrow('fails its checksum');
    await installListing(sha256(bytes));
    expect(logged.at(-1)).toContain('its checksum matches');
  });

  test('are read in every usual form, and a longer hash is never taken for one', () => {
    const forms = [
      (hash) => `SHA1= ${'a'.repeat(40)}\nSHA256= ${hash}\n`,
      (hash) => `SHA2-512= ${'b'.repeat(128)}\nSHA2-256= ${hash}`,
      (hash) => `SHA256 (a.zip) = ${hash}\n`,
      (hash) => `${hash} *a.tar.gz\n`,
      (hash) => hash.toUpperCase(),
    ];
    const property = fc.property(fc.string(), fc.constantFrom(...forms), (text, form) => {
      expect(sha256In(form(sha256(text)))).toBe(sha256(text));
      expect(sha256In(form(sha256(text).repeat(2)))).toBeUndefined();
    });
    fc.assert(property, { seed: 1 });
  });
});

test.each([
  ['v2ray', 'linux-x64', 'v2ray-linux-64.zip'],
  ['xray', 'darwin-arm64', 'Xray-macos-arm64-v8a.zip'],
  ['sing-box', 'linux-arm', `sing-box-${singBox.version}-linux-armv7-musl.tar.gz`],
  ['sing-box', 'linux-x64', `sing-box-${singBox.version}-linux-amd64-musl.tar.gz`],
  ['sing-box', 'linux-arm64', `sing-box-${singBox.version}-linux-arm64-musl.tar.gz`],
  ['sing-box', 'linux-ia32', `sing-box-${singBox.version}-linux-386-musl.tar.gz`],
  ['sing-box', 'darwin-arm64', `sing-box-${singBox.version}-darwin-arm64.tar.gz`],
  ['xray', 'aix-ppc64', undefined],
])('the archive of %s for %s', (core, platform, archive) => expect(releaseOf(core, platform)?.archive).toBe(archive));
