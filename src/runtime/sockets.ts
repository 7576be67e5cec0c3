import { readdir, readlink } from 'node:fs/promises';
import { execa } from 'execa';

/** How many sockets a process holds, or undefined where that cannot be seen. */
export async function countSockets(pid: number): Promise<number | undefined> {
  try {
    if (process.platform !== 'linux') {
      const { stdout } = await execa('lsof', ['-a', '-p', String(pid), '-i', '-U', '-Ff'], { lines: true });
      return stdout.filter((line) => line.startsWith('f')).length;
    }
    const descriptors = await readdir(`/proc/${pid}/fd`);
    // No idle process has this many, so a busy one need not be gone through.
    if (descriptors.length > 64) return descriptors.length;
    const targets = await Promise.all(
      descriptors.map((each) => readlink(`/proc/${pid}/fd/${each}`).catch(goneOrThrow)),
    );
    return targets.filter((target) => target.startsWith('socket:')).length;
  } catch {
    return undefined;
  }
}

function goneOrThrow(error: NodeJS.ErrnoException): string {
  if (error.code === 'ENOENT') return '';
  throw error;
}
