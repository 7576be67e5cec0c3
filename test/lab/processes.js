import { execa } from 'execa';
import { accepts } from './sockets.js';
import { until } from './until.js';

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

/** Starts a program that listens on `endpoint`, and gives `kill()` and `restart()`. */
export async function startServer(name, endpoint, program, args, options) {
  let child;
  async function kill() {
    child?.kill('SIGKILL');
    await child;
  }
  async function restart() {
    await kill();
    const started = (child = execa(program, args, { reject: false, all: true, stdin: 'ignore', ...options }));
    await until(async () => started.exitCode !== null || (await accepts(endpoint)), { what: `${name} to listen` });
    if (started.exitCode !== null) throw new Error(`${name} did not start: ${(await started).all}`);
  }
  await restart();
  return { kill, restart, signal: (name) => child.kill(name) };
}
