/** A Docker engine of the tests' own, with all of its files under one folder. */
import { execa } from 'execa';
import { spawn } from 'node:child_process';
import { existsSync, openSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { programOnPath } from '../../lab/binaries.js';
import { until } from '../../lab/until.js';

export function enginePath(name) {
  if (!process.env.EXITPOOL_LAB_ENGINE) throw new Error('Run this through test/cluster/docker/with-engine.js');
  return join(process.env.EXITPOOL_LAB_ENGINE, name);
}

export async function startEngine() {
  const settings = {
    hosts: [`unix://${enginePath('docker.sock')}`],
    'data-root': enginePath('data'),
    'exec-root': enginePath('exec'),
    pidfile: enginePath('pid'),
  };
  await writeFile(enginePath('daemon.json'), JSON.stringify(settings));
  const log = openSync(enginePath('log'), 'a');
  const options = { detached: true, stdio: ['ignore', log, log] };
  const daemon = spawn(programOnPath('dockerd'), ['--config-file', enginePath('daemon.json')], options);
  daemon.unref();
  await until(() => daemon.exitCode !== null || execa('docker', ['version']), { timeoutMs: 60_000, everyMs: 200 });
  if (daemon.exitCode !== null) throw new Error(`dockerd did not start:\n${await readFile(enginePath('log'))}`);
}

export async function stopEngine() {
  const pid = Number(await readFile(enginePath('pid'), 'utf8'));
  process.kill(pid, 'SIGTERM');
  await until(() => !existsSync(`/proc/${pid}`), { timeoutMs: 60_000, what: 'dockerd to stop' });
}

/** What a reboot is to containers: all of them stop, and the engine starts those whose restart policy says so. */
export async function restartEngine() {
  await stopEngine();
  await startEngine();
}
