import { constants } from 'node:os';
import { loadSecrets } from '../../cluster/deploy/credentials.ts';
import { lockDir } from '../../cluster/runtime/native/network.ts';
import { isLive } from '../../cluster/topology/intent.ts';
import { listenersOf } from '../../config/profile/sections/listen.ts';
import { readRequest } from '../../config/request.ts';
import { makePrivateDir } from '../../lib/files.ts';
import { createLog, type Log } from '../../lib/log.ts';
import { acceptsConnections, reachable } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { banner } from '../banner.ts';
import { print, requestOf, type Common, type RunOptions } from '../options.ts';
import { whileShowing } from '../progress.ts';
import type { Ending } from '../restart/child.ts';
import { Incumbent } from '../restart/incumbent.ts';
import { Keeper } from '../restart/keeper.ts';
import { stopSignal } from '../signals.ts';

const READY_WAIT_MS = 20 * SECOND;

export async function up(options: Common & RunOptions): Promise<number> {
  const { dir } = options;
  const log = createLog();
  const signal = stopSignal();
  const request = requestOf(options);
  const { profile } = await readRequest(request, { dir, log });
  await makePrivateDir(dir);
  const unlock = await lockDir(dir);
  try {
    const context = { dir, secrets: await loadSecrets(dir, log), signal, log };
    const keeper = new Keeper(request, context);
    await new Incumbent(request, context, keeper.replace).serve(profile, {}, (supervisor) =>
      announce(supervisor, options, request.demo, signal),
    );
    const ending = await keeper.ended();
    if (ending && ending.status !== 0) return endLike(ending, log);
    log.info('stopped');
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    unlock();
  }
  return 0;
}

/** To a shell or to systemd, the crash of a later supervisor is that of `up`. */
function endLike({ status, signal }: Ending, log: Log): number {
  if (!signal) return status ?? 1;
  log.error(`the supervisor was killed by ${signal}`);
  process.removeAllListeners(signal).kill(process.pid, signal);
  return 128 + constants.signals[signal];
}

async function announce(supervisor: Supervisor, options: Common, demo: boolean, signal: AbortSignal): Promise<void> {
  const { listen } = supervisor.topology.config;
  const endpoints = listenersOf(listen).map(reachable);
  const listening = async (): Promise<boolean> =>
    (await Promise.all(endpoints.map((endpoint) => acceptsConnections(endpoint)))).every(Boolean);
  const serving = (): boolean =>
    supervisor.state.intent.exits.some(isLive) || supervisor.state.intent.pools.length === 0;
  const decided = async (): Promise<boolean> =>
    (serving() || supervisor.state.uplink.outageSince !== undefined) && listening();
  // It rejects only when the user stops the cluster.
  await whileShowing('Waiting for a server to answer', () =>
    pollUntil(decided, { timeoutMs: READY_WAIT_MS, everyMs: 50, signal }).catch(() => {}),
  );
  if (signal.aborted) return;
  await supervisor.sync();
  const headline = supervisor.isJoining
    ? 'exitpool is up, but lets nobody connect until it has read what the replicas share from Redis.'
    : serving()
      ? 'exitpool is up.'
      : 'exitpool is up, but no server passes its health check yet. Connections are tried on any that can be reached; `exitpool doctor` looks for the cause.';
  // A terminal is for the user's eyes; anything else may be a log.
  const lines = banner(supervisor.topology, { dir: options.dir, demo, showPassword: process.stdout.isTTY });
  print(options, { listen, demo, serving: serving() }, () => ['', headline, '', ...lines, ''].join('\n'));
}
