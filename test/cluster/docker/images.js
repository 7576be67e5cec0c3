/** Stand-ins for the official images: this machine's programs under the official entrypoint, user and paths. */
import { execa } from 'execa';
import { chmod, chown, copyFile, mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { coreBinary, programOnPath } from '../../lab/binaries.js';
import { authority, CA_FILE } from '../../lab/certificates.js';
import { addNpm, NPM_SETTINGS } from './offline-npm.js';

const TRUST_STORE = '/etc/ssl/certs/ca-certificates.crt';
const PATH = 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** Alpine keeps these two in /usr/lib. */
const GCC_LIBRARY = /\/lib(stdc\+\+|gcc_s)\.so/;
const SCRIPT_ENTRYPOINT = 'ENTRYPOINT ["docker-entrypoint.sh"]';

async function recipes() {
  return {
    'haproxy:3.2.22-alpine': {
      programs: { '/usr/local/sbin/haproxy': programOnPath('haproxy') },
      user: { name: 'haproxy', id: 99, owns: '/var/lib/haproxy' },
      folders: ['/usr/local/etc/haproxy'],
      entrypoint: `
        case "$1" in -*) set -- haproxy "$@" ;; esac
        if [ "$1" = haproxy ]; then shift; set -- haproxy -W -db "$@"; fi`,
      changes: [
        SCRIPT_ENTRYPOINT,
        'CMD ["haproxy", "-f", "/usr/local/etc/haproxy/haproxy.cfg"]',
        'USER haproxy',
        'WORKDIR /var/lib/haproxy',
      ],
      stopSignal: 'SIGUSR1',
    },
    'redis:7.2.16-alpine': {
      programs: { '/usr/local/bin/redis-server': programOnPath('redis-server') },
      user: { name: 'redis', id: 999, owns: '/data' },
      entrypoint: `
        case "$1" in -* | *.conf) set -- redis-server "$@" ;; esac
        if [ "$1" = redis-server ] && [ "$(id -u)" = 0 ]; then
          find . ! -user redis -exec chown redis {} +
          exec su -s /bin/sh -c 'exec "$0" "$@"' -- redis "$@"
        fi`,
      changes: [SCRIPT_ENTRYPOINT, 'CMD ["redis-server"]', 'VOLUME /data', 'WORKDIR /data'],
    },
    'node:24.19.0-alpine': {
      programs: { '/usr/local/bin/node': process.execPath },
      fill: addNpm,
      user: { name: 'node', id: 1000, owns: '/home/node' },
      entrypoint: '[ -x "$(command -v -- "$1")" ] || set -- node "$@"',
      changes: [SCRIPT_ENTRYPOINT, 'CMD ["node"]', `ENV NODE_EXTRA_CA_CERTS=${TRUST_STORE}`, NPM_SETTINGS],
    },
    'ghcr.io/v2fly/v2ray:v5.52.0-extra': {
      programs: { '/opt/v2ray/bin/v2ray': await coreBinary('v2ray5') },
      folders: ['/etc/v2ray', '/opt/v2ray/share'],
      changes: [
        'ENTRYPOINT ["/opt/v2ray/bin/v2ray"]',
        'CMD ["run", "-config", "/etc/v2ray/config.json"]',
        'ENV v2ray.location.asset=/opt/v2ray/share',
      ],
    },
    'ghcr.io/xtls/xray-core:26.3.27': {
      programs: { '/usr/local/bin/xray': await coreBinary('xray') },
      user: { name: 'nonroot', id: 65532, owns: '/var/log/xray' },
      folders: ['/usr/local/etc/xray', '/usr/local/share/xray'],
      changes: [
        'ENTRYPOINT ["/usr/local/bin/xray"]',
        'CMD ["-confdir", "/usr/local/etc/xray/"]',
        'USER 65532',
        'VOLUME ["/usr/local/etc/xray", "/var/log/xray"]',
      ],
    },
    'ghcr.io/sagernet/sing-box:v1.13.14': {
      programs: { '/usr/local/bin/sing-box': await coreBinary('sing-box') },
      shell: true,
      changes: ['ENTRYPOINT ["sing-box"]'],
    },
  };
}

/** Imports every stand-in into the engine that DOCKER_HOST names. */
export async function importImages(scratch) {
  await authority();
  await Promise.all(
    Object.entries(await recipes()).map(async ([tag, recipe]) => {
      const root = await mkdtemp(join(scratch, 'image-'));
      await fillRoot(root, recipe);
      await recipe.fill?.(root);
      const changes = [PATH, ...recipe.changes].flatMap((change) => ['--change', change]);
      await execa('bash', [
        '-o',
        'pipefail',
        '-c',
        'tar -C "$0" -c . | docker import "$@"',
        root,
        ...changes,
        '-',
        tag,
      ]);
      if (recipe.stopSignal) await setStopSignal(tag, recipe.stopSignal);
      await rm(root, { recursive: true });
    }),
  );
}

/** `docker import` takes no STOPSIGNAL, but an image made from a container keeps that container's. */
async function setStopSignal(tag, signal) {
  const { stdout: id } = await execa('docker', ['create', '--stop-signal', signal, tag]);
  await execa('docker', ['commit', id, tag]);
  await execa('docker', ['rm', id]);
}

async function fillRoot(root, { programs, user, folders = [], entrypoint, shell = entrypoint !== undefined }) {
  const place = async (path) => {
    await mkdir(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  const alpine = { '/bin/busybox': programOnPath('busybox'), '/usr/bin/getconf': programOnPath('getconf') };
  const files = { ...programs, [TRUST_STORE]: CA_FILE, ...(shell && alpine) };
  const libraries = (await Promise.all(Object.values(files).map(librariesOf))).flat();
  // Alpine's one C library is several files here, and every image with a shell is an Alpine.
  if (shell) libraries.push(...(await librariesOf(process.execPath)).filter((path) => !GCC_LIBRARY.test(path)));
  for (const path of libraries) files[GCC_LIBRARY.test(path) ? `/usr/lib/${basename(path)}` : path] = path;
  for (const [path, source] of Object.entries(files)) await copyFile(source, await place(path));
  if (shell) {
    const { stdout } = await execa(programOnPath('busybox'), ['--list'], { lines: true });
    for (const applet of stdout) if (applet !== 'busybox') await symlink('busybox', join(root, 'bin', applet));
  }
  if (entrypoint) {
    const script = `#!/bin/sh\nset -e\n${entrypoint}\nexec "$@"\n`;
    await writeFile(await place('/usr/local/bin/docker-entrypoint.sh'), script, { mode: 0o755 });
  }
  const accounts = [{ name: 'root', id: 0 }, ...(user ? [user] : [])];
  await writeFile(
    await place('/etc/passwd'),
    accounts.map(({ name, id }) => `${name}:x:${id}:${id}::/:/bin/sh\n`),
  );
  await writeFile(
    await place('/etc/group'),
    accounts.map(({ name, id }) => `${name}:x:${id}:\n`),
  );
  for (const folder of [...folders, '/tmp', user?.owns ?? '/']) await mkdir(join(root, folder), { recursive: true });
  if (user) await chown(join(root, user.owns), user.id, user.id);
  await chmod(join(root, 'tmp'), 0o1777);
  await chmod(root, 0o755);
}

/** ldd fails on what is not a dynamic program, which then needs nothing. */
async function librariesOf(path) {
  const { stdout } = await execa('ldd', [path], { reject: false });
  return stdout.match(/\/\S+(?= \(0x)/g) ?? [];
}
