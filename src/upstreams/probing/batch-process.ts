import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa, type ResultPromise } from 'execa';
import { acceptsConnections, tryBind, type Endpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import { runArguments } from '../cores/command.ts';
import type { CoreBinary, CoreBuild } from '../cores/core.ts';

export interface RunningBatch {
  endpoint: Endpoint;
  output(): Promise<string>;
  stop(): Promise<void>;
}

export interface BatchProcess extends RunningBatch {
  ended: Promise<void>;
  /** Lets this program exit, which ends the core. */
  unref(): void;
}

/** Starts a core and resolves once it listens. Rejects with the core's output if it refuses the config. */
export type Launch<Core extends CoreBuild = CoreBuild> = (
  core: Core,
  makeConfig: (listen: Endpoint) => object,
  signal: AbortSignal,
) => Promise<RunningBatch>;

const START_LIMIT = 20 * SECOND;
const KEPT_OUTPUT = 500_000;

export async function launchProcess(
  ...[core, makeConfig, signal]: Parameters<Launch<CoreBinary>>
): Promise<BatchProcess> {
  const host = '127.0.0.1';
  const endpoint = { host, port: await tryBind({ host, port: 0 }) };
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-batch-'));
  try {
    const configPath = join(folder, 'config.json');
    await writeFile(configPath, JSON.stringify(makeConfig(endpoint)), { mode: 0o600 });
    const child = execa(core.path, runArguments(core, configPath), {
      all: true,
      buffer: false,
      reject: false,
      stdin: 'ignore',
    });
    let output = '';
    let ending: string | undefined;
    child.all?.on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-KEPT_OUTPUT)));
    const watcher = killWhenOrphaned(child.pid, folder);
    const handles = [child, child.stdout, child.stderr, watcher, watcher?.stdin] as (
      Pick<Socket, 'ref' | 'unref'> | undefined
    )[];
    const ended = child.then(async (result) => {
      ending = result.shortMessage ?? 'it exited';
      watcher?.kill('SIGKILL');
      await watcher;
    });
    const stop = async (): Promise<void> => {
      for (const handle of handles) handle?.ref();
      child.kill('SIGKILL');
      await ended;
    };
    const isOver = (): boolean => ending !== undefined || signal.aborted;
    const settled = await pollUntil(() => isOver() || acceptsConnections(endpoint), { timeoutMs: START_LIMIT });
    const unref = (): void => handles.forEach((handle) => handle?.unref());
    if (settled && !isOver()) return { endpoint, output: () => Promise.resolve(output), stop, ended, unref };
    const complaint = ending === undefined ? 'it did not start listening' : output || ending;
    await stop();
    throw new Error(complaint);
  } finally {
    // A core reads its config once, so the credentials are on disk only while it starts.
    await rm(folder, { recursive: true, force: true });
  }
}

/** Leaves a shell reading a pipe from us, which ends however we die. Windows ends our children by itself. */
function killWhenOrphaned(pid: number | undefined, folder: string): ResultPromise | undefined {
  if (pid === undefined || process.platform === 'win32') return undefined;
  const script = 'read -r _ || { kill -9 "$1"; rm -rf "$2"; }';
  return execa('/bin/sh', ['-c', script, 'exitpool-watcher', String(pid), folder], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    cleanup: false,
    reject: false,
  });
}
