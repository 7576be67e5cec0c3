/** Unpacks Debian and Ubuntu packages into the cache. That takes no root, runs no install script and starts no service. */
import { existsSync, readdirSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { locate } from './locate.ts';
import { cacheFolder, type InstallOptions } from './options.ts';
import { installFolder } from './staging.ts';

export interface Program {
  path: string;
  /** To be added to the environment that it runs in. */
  env?: Record<string, string>;
}

/** For each program: the packages that hold it, and an argument that proves it runs. */
const PACKAGES = {
  haproxy: { names: ['haproxy'], versionArguments: ['-v'] },
  v2ray: { names: ['v2ray'], versionArguments: undefined },
  'redis-server': { names: ['redis-server', 'redis-tools'], versionArguments: ['--version'] },
};
export type Packaged = keyof typeof PACKAGES;

const COMMAND_TIMEOUT_MS = 10 * 60_000;

export function hasApt(): boolean {
  return locate('apt-get').length > 0 && locate('dpkg').length > 0;
}

/** The copy that was unpacked earlier, if any. */
export function unpacked(program: Packaged, root = rootOf(program)): Program | undefined {
  const [path] = locate(program, [join(root, 'usr/bin'), join(root, 'usr/sbin')]);
  if (!path) return undefined;
  const libraries = libraryFolders(root);
  if (libraries.length === 0) return { path };
  const searchPath = [...libraries, process.env.LD_LIBRARY_PATH].filter(Boolean).join(delimiter);
  return { path, env: { LD_LIBRARY_PATH: searchPath } };
}

export async function unpackPackage(program: Packaged, { log, signal }: InstallOptions): Promise<void> {
  const { names, versionArguments } = PACKAGES[program];
  const scratch = await mkdtemp(join(tmpdir(), 'exitpool-apt-'));
  const run: Run = (command, args) => output(command, args, { cwd: scratch, signal });
  try {
    log.info(`Getting the ${program} package with apt-get; nothing is installed system-wide`);
    await downloadWithLibraries(names, run, []).catch(async () => {
      signal?.throwIfAborted();
      log.info('The system has no fresh package lists; updating a private copy');
      const settings = await privateLists(scratch);
      await run('apt-get', [...settings, 'update']);
      await downloadWithLibraries(names, run, settings);
    });
    const fill = async (root: string): Promise<void> => {
      const archives = (await readdir(scratch)).filter((file) => file.endsWith('.deb'));
      for (const archive of archives) await run('dpkg', ['-x', join(scratch, archive), root]);
    };
    await installFolder(rootOf(program), fill, async (root) => {
      const found = unpacked(program, root);
      if (!found) throw new Error(`the package holds no ${program}`);
      if (versionArguments) await output(found.path, versionArguments, { env: found.env, signal });
    });
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

type Run = (command: string, args: string[]) => Promise<string>;

async function downloadWithLibraries(names: string[], run: Run, settings: string[]): Promise<void> {
  const plan = await run('apt-get', [...settings, '--simulate', '--no-install-recommends', 'install', ...names]);
  // An upgrade reads `Inst name [old] (new)`. Those stay out: a second libc must never shadow the system's.
  const missing = [...plan.matchAll(/^Inst (lib\S+) \(/gm)].map(([, name = '']) => name);
  await run('apt-get', [...settings, 'download', ...names, ...missing]);
}

/** Arguments that keep apt's lists in our cache, and keep the system's update hooks from running. */
async function privateLists(scratch: string): Promise<string[]> {
  const [lists, cache, config] = [join(cacheFolder(), 'apt-lists'), join(scratch, 'cache'), join(scratch, 'apt.conf')];
  await mkdir(join(lists, 'partial'), { recursive: true });
  await mkdir(cache);
  const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'];
  await writeFile(config, hooks.map((hook) => `#clear APT::Update::${hook};\n`).join(''));
  return ['-c', config, '-o', `Dir::State::Lists=${lists}`, '-o', `Dir::Cache=${cache}`];
}

async function output(
  command: string,
  args: string[],
  { cwd, env, signal }: { cwd?: string; env?: Record<string, string>; signal?: AbortSignal },
): Promise<string> {
  const result = await execa(command, args, {
    cwd,
    env: { ...env, LC_ALL: 'C' },
    stdin: 'ignore',
    timeout: COMMAND_TIMEOUT_MS,
    cancelSignal: signal,
    reject: false,
  });
  if (!result.failed) return result.stdout;
  throw new Error(`${command} failed: ${result.stderr.trim().split('\n').slice(-2).join(' ') || result.shortMessage}`);
}

function rootOf(program: Packaged): string {
  return join(cacheFolder(), `${program}-deb`);
}

function libraryFolders(root: string): string[] {
  return [join(root, 'usr/lib'), join(root, 'lib')]
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => {
      const perArchitecture = readdirSync(folder).filter((name) => name.includes('-linux-'));
      return [...perArchitecture.map((name) => join(folder, name)), folder];
    })
    .filter((folder) => readdirSync(folder).some((name) => /\.so(\.|$)/.test(name)));
}
