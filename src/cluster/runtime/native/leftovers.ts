import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';

/**
 * Every child carries `cluster:name:revision` in this variable. Finding children by it needs no pid file,
 * which a crash could leave unwritten and a reboot could leave naming a stranger.
 */
export const MARKER = 'EXITPOOL_PROCESS';

const NOTE_SUFFIX = '.marker';

/** A gateway that has handed over and serves its last connections. There may be several. */
export const RETIRED = 'retired-gateway';

export interface Leftover {
  pid: number;
  parent: number;
  name: string;
  revision: string;
}

export function markerOf(cluster: string, name: string, revision: string): string {
  return `${cluster}:${name}:${revision}`;
}

/**
 * Linux hides the environment of a program with file capabilities, such as Debian's v2ray, even from its own user.
 * So the marker is also noted beside the log, under the arguments, before the program starts.
 */
export async function noteMarker(logDir: string, name: string, marker: string, args: string[]): Promise<void> {
  const path = join(logDir, `${name}${NOTE_SUFFIX}`);
  // A full disk must not keep a process from starting.
  await writeFile(path, [`${MARKER}=${marker}`, ...args, ''].join('\0'), { mode: 0o600 }).catch(() => {});
}

/** The processes of this cluster that an earlier supervisor started. */
export async function findLeftovers(cluster: string, logDir: string): Promise<Leftover[]> {
  const marked = new RegExp(`${MARKER}=${cluster}:([\\w-]+):(\\w+)`);
  const leaders = process.platform === 'linux' ? leadersFromProc(logDir) : await leadersFromPs();
  return leaders.flatMap(({ pid, parent, environment, command }) => {
    if (command.startsWith(retiredTitle(cluster))) return [{ pid, parent, name: RETIRED, revision: '' }];
    const [, name, revision] = marked.exec(environment) ?? [];
    return name && revision ? [{ pid, parent, name, revision }] : [];
  });
}

/** A process cannot change its marker, but it can its title, which ends with it as no file would. */
export function retiredTitle(cluster: string): string {
  return `${RETIRED}:${cluster}`;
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

/** The state of each thread in a process group, as `ps` prints it. */
export async function threadStatesIn(group: number): Promise<string[]> {
  if (process.platform === 'linux')
    return idsIn('/proc')
      .filter((pid) => procStat(pid)?.group === group)
      .flatMap((pid) => idsIn(`/proc/${pid}/task`).flatMap((id) => procStat(pid, `task/${id}/stat`)?.state ?? []));
  const { stdout } = await execa('ps', ['-x', '-o', 'pgid=,stat='], { lines: true });
  return stdout
    .map((line) => line.trim().split(/\s+/))
    .flatMap(([id, state = '']) => (Number(id) === group ? state : []));
}

function idsIn(folder: string): number[] {
  return readdirSync(folder).map(Number).filter(Boolean);
}

interface Leader {
  pid: number;
  parent: number;
  environment: string;
  command: string;
}

function leadersFromProc(logDir: string): Leader[] {
  const notes = readNotes(logDir);
  const noted = (pid: number): string | undefined =>
    isOurs(pid) ? notes.get(afterFirstField(readProc(pid, 'cmdline') ?? '')) : undefined;
  return idsIn('/proc')
    .filter((pid) => procStat(pid)?.group === pid)
    .map((pid) => ({
      pid,
      parent: procStat(pid)?.parent ?? 0,
      environment: readProc(pid, 'environ') ?? noted(pid) ?? '',
      command: (isOurs(pid) && readProc(pid, 'cmdline')) || '',
    }));
}

/** By their arguments, as `/proc/PID/cmdline` writes them. Those name a config in the cluster's own folder. */
function readNotes(logDir: string): Map<string, string> {
  const files = existsSync(logDir) ? readdirSync(logDir).filter((file) => file.endsWith(NOTE_SUFFIX)) : [];
  const notes = files.map((file) => readFileSync(join(logDir, file), 'latin1'));
  return new Map(notes.filter(afterFirstField).map((note) => [afterFirstField(note), note]));
}

function afterFirstField(fields: string): string {
  return fields.slice(fields.indexOf('\0') + 1);
}

function isOurs(pid: number): boolean {
  return /^Uid:\s+(\d+)/m.exec(readProc(pid, 'status') ?? '')?.[1] === String(process.getuid?.());
}

async function leadersFromPs(): Promise<Leader[]> {
  const { stdout } = await execa('ps', ['-xwwE', '-o', 'pid=,pgid=,ppid=,command='], { lines: true });
  return stdout.flatMap((line) => {
    const [pid, group, parent = 0] = line.trim().split(/\s+/, 3).map(Number);
    return pid && pid === group ? [{ pid, parent, environment: line, command: line.replace(/^[\s\d]+/, '') }] : [];
  });
}

function procStat(pid: number, file = 'stat'): { state?: string; parent: number; group: number } | undefined {
  const stat = readProc(pid, file);
  if (!stat) return undefined;
  const [state, parent, group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 3);
  return { state, parent: Number(parent), group: Number(group) };
}

function readProc(pid: number, file: string): string | undefined {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    // It has ended, or belongs to another user.
    return undefined;
  }
}
