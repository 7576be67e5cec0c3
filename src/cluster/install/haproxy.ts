import { execa } from 'execa';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { unpacked, type Program } from './debian.ts';
import { locate, pathFolders, SBIN_FOLDERS } from './locate.ts';
import type { InstallOptions } from './options.ts';
import { installOsPackage } from './os-package.ts';

export interface HaproxyBinary extends Program {
  version: string;
}

const OLDEST = '2.6';

/** The profile's HAProxy, else the first recent enough on PATH, in an sbin folder or in the cache. Installs nothing. */
export async function findHaproxy(
  options: Pick<InstallOptions, 'binaries'>,
  systemFolders = SBIN_FOLDERS,
): Promise<HaproxyBinary | undefined> {
  return (await search(options, systemFolders)).found;
}

/** As `findHaproxy`, but gets the operating system's package when there is none. */
export async function ensureHaproxy(options: InstallOptions, systemFolders = SBIN_FOLDERS): Promise<HaproxyBinary> {
  const present = await findHaproxy(options, systemFolders);
  if (present) return present;
  const failure = await installOsPackage('haproxy', options).then(
    () => [],
    (error: unknown) => [messageOf(error)],
  );
  options.signal?.throwIfAborted();
  const { found, refusals } = await search(options, systemFolders);
  if (found) return found;
  const lines = [
    `HAProxy ${OLDEST} or later is needed, and could not be installed.`,
    ...[...refusals, ...failure].map((cause) => `  ${cause}`),
    'You can also set binaries.haproxy to a copy of your own, or run under Docker Compose (exitpool generate).',
  ];
  throw new ExitpoolError('unavailable', lines.join('\n'));
}

async function search(
  { binaries }: Pick<InstallOptions, 'binaries'>,
  systemFolders: string[],
): Promise<{ found?: HaproxyBinary; refusals: string[] }> {
  const refusals: string[] = [];
  if (binaries.haproxy !== undefined) {
    const found = await inspect({ path: binaries.haproxy }).catch((error: unknown) => {
      throw new ExitpoolError('bad_input', `binaries.haproxy: ${messageOf(error)}`);
    });
    return { found, refusals };
  }
  const installed = locate('haproxy', [...pathFolders(), ...systemFolders]).map((path) => ({ path }));
  for (const candidate of [...installed, unpacked('haproxy')]) {
    try {
      if (candidate) return { found: await inspect(candidate), refusals };
    } catch (error) {
      refusals.push(messageOf(error));
    }
  }
  return { refusals };
}

async function inspect(program: Program): Promise<HaproxyBinary> {
  const { path, env } = program;
  const result = await execa(path, ['-v'], { env, stdin: 'ignore', timeout: 10_000, reject: false });
  if (result.failed) {
    const cause = result.code === 'ENOENT' ? 'no such file' : (result.code ?? result.stderr.split('\n')[0]);
    throw new Error(`${path} does not run: ${cause || 'it failed without a message'}`);
  }
  const version = /^HA-?Proxy version (\d+(?:\.\d+)+)/m.exec(result.stdout)?.[1];
  if (!version) throw new Error(`${path} is not HAProxy`);
  if (version.localeCompare(OLDEST, 'en', { numeric: true }) < 0) {
    throw new Error(`${path} is HAProxy ${version}, older than ${OLDEST}`);
  }
  return { ...program, version };
}
