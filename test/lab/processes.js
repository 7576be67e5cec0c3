import { execa } from 'execa';

/** The live processes whose command line holds this text: `{ pid, group, command }`. */
export async function processesNaming(text) {
  const { stdout } = await execa('ps', ['-A', '-ww', '-o', 'pid=,pgid=,args=']);
  return stdout
    .split('\n')
    .map((line) => /^\s*(\d+)\s+(\d+)\s+(.*)$/.exec(line))
    .filter((match) => match?.[3].includes(text))
    .map(([, pid, group, command]) => ({ pid: Number(pid), group: Number(group), command }));
}

/** Signals a process group that may have gone meanwhile. */
export function signalGroup(group, signal) {
  try {
    process.kill(-group, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
