/**
 * Usage: node test/cluster/haproxy/with-current.js COMMAND [ARGUMENT...]
 *
 * Runs a command with a current HAProxy first on PATH. That is a later Debian's package, unpacked once into the tests'
 * cache with all of its libraries. The system's own HAProxy and package lists stay as they are.
 */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { CACHE } from '../../lab/binaries.js';

/** Forky has the branch that runs under Compose, or a later one. */
const SUITE = process.env.DEBIAN_SUITE ?? 'forky';
const SOURCE = `deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg target=Packages] http://deb.debian.org/debian ${SUITE} main\n`;
/** It needs its own libc, so its own loader starts it. A reload runs `argv[0]`, which must be this script again. */
const LAUNCHER = `#!/bin/sh
root=\${0%/bin/haproxy}
for loader in "$root"/usr/lib/*/ld-linux*; do
  exec "$loader" --library-path "\${loader%/*}" --argv0 "$0" "$root/usr/sbin/haproxy" "$@"
done
`;

const root = join(CACHE, `haproxy-${SUITE}`);
if (!existsSync(root)) await unpack();
console.error((await execa(join(root, 'bin/haproxy'), ['-v'], { lines: true })).stdout[0]);

const [program, ...args] = process.argv.slice(2);
const env = { PATH: join(root, 'bin') + delimiter + process.env.PATH };
const result = await execa(program, args, { env, stdio: 'inherit', reject: false, preferLocal: true });
if (result.exitCode === undefined) console.error(result.shortMessage);
process.exitCode = result.exitCode ?? 1;

async function unpack() {
  await mkdir(CACHE, { recursive: true });
  const scratch = await mkdtemp(`${root}-`);
  const inScratch = (path) => join(scratch, path);
  const run = execa({ cwd: scratch, env: { LC_ALL: 'C' }, stdin: 'ignore' });
  // With no package installed, apt's plan names every library.
  const settings = Object.entries({
    'Dir::Etc::SourceList': inScratch('sources.list'),
    'Dir::Etc::SourceParts': '-',
    'Dir::State::Lists': inScratch('lists'),
    'Dir::State::Status': '/dev/null',
    'Dir::Cache': inScratch('cache'),
  }).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
  const apt = (...words) => run('apt-get', [...settings, ...words]);
  try {
    for (const folder of ['lists/partial', 'cache', 'root/bin']) await mkdir(inScratch(folder), { recursive: true });
    await writeFile(inScratch('sources.list'), SOURCE);
    await apt('update', '--error-on=any');
    const { stdout: plan } = await apt('--simulate', '--no-install-recommends', 'install', 'haproxy');
    await apt('download', 'haproxy', ...plan.match(/(?<=^Inst )z?lib\S+/gm));
    for (const file of await readdir(scratch)) if (file.endsWith('.deb')) await run('dpkg', ['-x', file, 'root']);
    await writeFile(inScratch('root/bin/haproxy'), LAUNCHER, { mode: 0o755 });
    await rename(inScratch('root'), root);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
