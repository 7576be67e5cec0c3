/** A real systemd, in namespaces of its own. It shares the lab's loopback and folder. */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { chmod, cp, mkdir, mkdtemp, readdir, readFile, rmdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { ROOT, until } from '../../lab/index.js';

export const CAN_BOOT = process.getuid() === 0 && existsSync('/usr/lib/systemd/systemd');
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export async function bootMachine(lab) {
  await chmod(lab.folder, 0o711);
  const scratch = await mkdtemp(join(lab.folder, 'machine-'));
  const { stdout: hierarchy } = await execa`findmnt --first-only --noheadings --types cgroup2 --output TARGET`;
  const cgroup = join(hierarchy, `exitpool-test-${basename(scratch)}`);
  await mkdir(cgroup);
  const unshare = 'unshare --pid --mount-proc --cgroup --uts --ipc --kill-child';
  const boot = join(import.meta.dirname, 'boot.sh');
  const line = `echo $$ > "$0/cgroup.procs" && exec ${unshare} sh "$1" "$2"`;
  const booted = execa('sh', ['-c', line, cgroup, boot, scratch], { reject: false, stdin: 'ignore', all: true });
  lab.own({
    async close() {
      booted.kill('SIGKILL');
      await booted;
      await until(() => removeCgroup(cgroup), { what: 'the machine to end' });
    },
  });
  const children = () => readFile(`/proc/${booted.pid}/task/${booted.pid}/children`, 'utf8');
  const pid = await until(async () => (await children()).trim());

  /** Gives an execa for that user, who is root by default. */
  const as = ({ uid, env, ...options } = {}) => {
    const user = uid ? ['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--clear-groups'] : [];
    const session = uid && { XDG_RUNTIME_DIR: `/run/user/${uid}` };
    const common = { env: { PATH, ...session, ...env }, extendEnv: false, stdin: 'ignore', reject: false, all: true };
    const enter = ['--target', pid, '--all', `--wdns=${options.cwd ?? '/'}`];
    return (program, args = []) => execa('nsenter', [...enter, ...user, program, ...args], { ...common, ...options });
  };
  const root = as();
  await until(async () => {
    if (booted.exitCode !== null) throw new Error((await booted).all);
    return (await root('systemctl', ['is-active', 'multi-user.target'])).exitCode === 0;
  });

  /** Somebody who is logged in. */
  async function logIn(uid, home) {
    const must = as({ reject: true });
    await must('groupadd', ['--gid', `${uid}`, `user${uid}`]);
    await must('useradd', ['--uid', `${uid}`, '--gid', `${uid}`, '--home-dir', home, `user${uid}`]);
    await must('chown', ['-R', `${uid}:${uid}`, home]);
    await must('systemctl', ['start', `user@${uid}`]);
  }
  return { as, logIn };
}

/** A copy of the package, and of Node, that anybody can read. */
export async function installPackage(lab, name = 'package') {
  const installed = join(lab.folder, name);
  await mkdir(installed);
  const parts = ['package.json', 'dist', 'templates', 'profiles', 'node_modules'].map((each) => join(ROOT, each));
  await execa('cp', ['-rL', ...parts, installed]);
  await cp(process.execPath, join(installed, 'node'));
  return { node: join(installed, 'node'), main: join(installed, 'dist/cli/main.js') };
}

async function removeCgroup(path) {
  for (const entry of await readdir(path, { withFileTypes: true }))
    if (entry.isDirectory()) await removeCgroup(join(path, entry.name));
  await rmdir(path);
  return true;
}
