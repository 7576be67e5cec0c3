import { readdirSync, readFileSync } from 'node:fs';
import { execa } from 'execa';

/**
 * Every child carries `cluster:name:revision` in this variable. Finding children by it needs no pid file,
 * which a crash could leave unwritten and a reboot could leave naming a stranger.
 */
export const MARKER = 'EXITPOOL_PROCESS';

export interface Leftover {
  pid: number;
  name: string;
  revision: string;
}

/** The processes of this cluster that an earlier supervisor started. */
export async function findLeftovers(cluster: string): Promise<Leftover[]> {
  const marked = new RegExp(`${MARKER}=${cluster}:([\\w-]+):(\\w+)`);
  const leaders = process.platform === 'linux' ? leadersFromProc() : await leadersFromPs();
  return leaders.flatMap(({ pid, environment }) => {
    const [, name, revision] = marked.exec(environment) ?? [];
    return name && revision ? [{ pid, name, revision }] : [];
  });
}

/** A zombie, which nobody has reaped yet, is not alive. */
export function isAlive(pid: number): boolean {
  if (process.platform === 'linux') return !['Z', undefined].includes(procStat(pid)?.state);
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

interface Leader {
  pid: number;
  environment: string;
}

function leadersFromProc(): Leader[] {
  const pids = readdirSync('/proc').map(Number).filter(Boolean);
  return pids
    .filter((pid) => procStat(pid)?.group === pid)
    .map((pid) => ({ pid, environment: readProc(pid, 'environ') ?? '' }));
}

async function leadersFromPs(): Promise<Leader[]> {
  const { stdout } = await execa('ps', ['-xwwE', '-o', 'pid=,pgid=,command='], { lines: true });
  return stdout.flatMap((line) => {
    const [pid, group] = line.trim().split(/\s+/, 2).map(Number);
    return pid && pid === group ? [{ pid, environment: line }] : [];
  });
}

function procStat(pid: number): { state?: string; group: number } | undefined {
  const stat = readProc(pid, 'stat');
  if (!stat) return undefined;
  const [state, , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 3);
  return { state, group: Number(group) };
}

function readProc(pid: number, file: string): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    // It has ended, or belongs to another user.
    return undefined;
  }
}
