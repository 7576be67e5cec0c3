import { asRequested } from '../../cluster/demo/profile.ts';
import { OBSOLETE_PROCESS } from '../../cluster/deploy/obsolete.ts';
import { assertOwnPortsFree, assertPortsFree } from '../../cluster/runtime/ports.ts';
import { loadIntent, loadSecrets } from '../../cluster/deploy/stored.ts';
import { ensureCores, needsV2ray } from '../../cluster/install/cores.ts';
import { ensureHaproxy } from '../../cluster/install/haproxy.ts';
import type { Stage } from '../../cluster/render/processes.ts';
import { render } from '../../cluster/render/render.ts';
import { Keeper } from '../../cluster/runtime/process-manager.ts';
import { NativeDriver } from '../../cluster/runtime/native/driver.ts';
import { clusterIdOf, lockDir, nativeDir, nativeLogDir, nativeSite } from '../../cluster/runtime/native/network.ts';
import { scheduleAsBatch } from '../../cluster/runtime/native/scheduling.ts';
import { SetupLoader } from '../../cluster/setup/loader.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { readRequest, type RunRequest } from '../../config/request.ts';
import { listenersOf } from '../../config/sections/listen.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { makePrivateDir } from '../../lib/files.ts';
import { createLog, type Log } from '../../lib/log.ts';
import { acceptsConnections, reachable } from '../../lib/net/endpoint.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import type { ProfileReader } from '../../supervisor/changes.ts';
import { resetForColdStart } from '../../supervisor/policy/placement/cold-start.ts';
import { createState, isLive } from '../../supervisor/policy/state.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { banner } from '../banner.ts';
import { binarySupply, installOptions } from '../../cluster/runtime/native/programs.ts';
import { print, requestOf, type Common, type RunOptions } from '../options.ts';
import { whileShowing } from '../progress.ts';
import { serve, stopSignal } from '../serve.ts';

const READY_WAIT_MS = 20 * SECOND;

export async function up(options: Common & RunOptions): Promise<void> {
  const log = createLog();
  const signal = stopSignal();
  const request = requestOf(options);
  const { profile } = await readRequest(request, { dir: options.dir, log });
  await makePrivateDir(options.dir);
  const unlock = await lockDir(options.dir);
  try {
    await run(options, request, profile, signal, log);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    unlock();
  }
}

async function run(
  options: Common,
  request: RunRequest,
  written: Profile,
  signal: AbortSignal,
  log: Log,
): Promise<void> {
  const { dir } = options;
  await scheduleAsBatch();
  const driver = await NativeDriver.open(await clusterIdOf(dir), nativeLogDir(dir));
  const left = driver.names;
  const holds = (process: string): boolean => left.some((name) => name === process || OBSOLETE_PROCESS.test(name));
  await assertPortsFree(written.listen, (name) =>
    name === 'admin' || name === 'subscriptions'
      ? left.includes('haproxy')
      : holds(name === 'share' ? name : 'gateway'),
  );
  const [stage, secrets, site] = await Promise.all([
    nativeStage(dir, written, request.demo, signal, log),
    loadSecrets(dir, log),
    nativeSite(dir, { inUse: left.length > 0, avoid: listenersOf(written.listen).map(({ port }) => port), log }),
  ]);
  const profile = asRequested(request, written, site, secrets);
  const loader = new SetupLoader({ dir, site, supply: binarySupply(log), signal, log });
  const state = createState(await loader.open(profile, 'missing'), await loadIntent(stage.dir, log));
  if (left.length > 0) log.info(`taking over what the last run left running: ${left.sort().join(', ')}`);
  else resetForColdStart(state, Date.now());
  if (!holds('gateway')) await assertOwnPortsFree(state.setup.config, undefined, site);

  const readProfile: ProfileReader = async (running) => {
    const next = asRequested(request, (await readRequest(request, { dir, log })).profile, site, secrets);
    const held = listenersOf(running.listen).map(({ port }) => port);
    await assertPortsFree(next.listen, (_, port) => held.includes(port)).catch((error: unknown) => {
      throw new ExitpoolError('bad_input', messageOf(error));
    });
    const isDeferred = next.binaries.haproxy !== running.binaries.haproxy;
    return {
      profile: next,
      deferred: isDeferred ? ['binaries.haproxy: HAProxy takes the change at the next `exitpool up`'] : [],
    };
  };
  const runtime = new Keeper(driver, log);
  const parts = { dir, stage, site, secrets, state, runtime, loader, readProfile, log };
  try {
    await serve({ ...parts, render: (topology) => render(topology, stage) }, signal, (supervisor) => announce(supervisor, options, request.demo, signal));
  } finally {
    // A start that fails must not take down what was carrying traffic before it.
    if (signal.aborted || left.length === 0) await runtime.keep([]);
    await runtime.release();
  }
  log.info('stopped');
}

async function nativeStage(
  dir: string,
  profile: Profile,
  demo: boolean,
  signal: AbortSignal,
  log: Log,
): Promise<Stage> {
  const install = installOptions(profile, log, signal);
  const haproxy = await ensureHaproxy(install);
  const stage = { dir: nativeDir(dir), code: { root: PACKAGE_ROOT }, haproxy, node: process.execPath };
  if (!needsV2ray((await ensureCores([], install)).cores, demo)) return stage;
  const { cores, failures } = await ensureCores(['v2ray'], install);
  if (failures.v2ray) throw new ExitpoolError('unavailable', failures.v2ray);
  return { ...stage, demo: demo ? cores.find(({ name }) => name === 'v2ray') : undefined };
}

async function announce(supervisor: Supervisor, options: Common, demo: boolean, signal: AbortSignal): Promise<void> {
  const { listen } = supervisor.topology.config;
  const endpoints = listenersOf(listen).map(reachable);
  const listening = async (): Promise<boolean> =>
    (await Promise.all(endpoints.map((endpoint) => acceptsConnections(endpoint)))).every(Boolean);
  const serving = (): boolean => supervisor.state.intent.exits.some(isLive);
  const decided = async (): Promise<boolean> =>
    (serving() || supervisor.state.outageSince !== undefined) && listening();
  await whileShowing('Waiting for a server to answer', () =>
    pollUntil(decided, { timeoutMs: READY_WAIT_MS, everyMs: 50, signal }).catch(() => {}),
  );
  if (signal.aborted) return;
  await supervisor.sync();
  const headline = serving()
    ? 'exitpool is up.'
    : 'exitpool is up, but no server answers yet. Connections fail until one does; `exitpool doctor` looks for the cause.';
  // A terminal is for the user's eyes; anything else may be a log.
  const lines = banner(supervisor.topology, { dir: options.dir, demo, showPassword: process.stdout.isTTY });
  print(options, { listen, demo, serving: serving() }, () => ['', headline, '', ...lines, ''].join('\n'));
}
