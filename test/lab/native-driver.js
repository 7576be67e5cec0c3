/** Runs a cluster as `exitpool up` does for a user. */
import { readFile } from 'node:fs/promises';
import { processesNaming, signalGroup } from './processes.js';
import { ignore } from './sockets.js';

export function nativeDriver({ dir, spawnCli }) {
  let output = '';
  let up;

  /** Children are known by the mark in their environment, and by this cluster's own folder in their arguments. */
  async function processes() {
    const leaders = (await processesNaming(`${dir}/`)).filter(({ pid, group }) => pid === group);
    const found = {};
    for (const { pid, command } of leaders) {
      const environment = await readFile(`/proc/${pid}/environ`, 'utf8').catch(ignore);
      const name = /(?:^|\0)EXITPOOL_PROCESS=[^:]*:([^:]*):/.exec(environment ?? '')?.[1];
      if (name) found[command.startsWith('retired-gateway') ? `retired-${pid}` : name] = pid;
    }
    return found;
  }

  async function stop(signal = 'SIGTERM') {
    up?.kill(signal);
    return await up;
  }

  return {
    async launch() {
      up = spawnCli(['up'], { buffer: false, forceKillAfterDelay: 20_000 });
      for (const stream of [up.stdout, up.stderr]) stream.on('data', (chunk) => (output += chunk));
    },
    hasEnded: () => up.exitCode !== null || up.signalCode !== null,
    log: async () => output,
    processes,
    async kill(name, signal = 'SIGKILL') {
      const pid = name === 'supervisor' ? up.pid : (await processes())[name];
      if (!pid) throw new Error(`No process is called ${name}`);
      if (name === 'supervisor') process.kill(pid, signal);
      else signalGroup(pid, signal);
    },
    stop,
    async close() {
      await stop();
      for (const pid of Object.values(await processes())) signalGroup(pid, 'SIGKILL');
    },
  };
}
