/** This folder is the native runtime: each process is a detached child of the supervisor, on this machine's loopback. */
import { rm } from 'node:fs/promises';
import type { Profile } from '../../../config/profile/profile.ts';
import { listenersOf } from '../../../config/profile/sections/listen.ts';
import { readRequest, type RunRequest } from '../../../config/request.ts';
import { ExitpoolError, messageOf } from '../../../lib/errors.ts';
import { asRequested } from '../../demo/profile.ts';
import { OBSOLETE_PROCESS } from '../../deploy/obsolete.ts';
import { openFileLimit } from '../../../lib/open-files.ts';
import { ensureCores } from '../../install/cores.ts';
import { SHARE_NAME } from '../../render/processes.ts';
import { render } from '../../render/render.ts';
import { SHARED_CORE, slotAt } from '../../topology/seating.ts';
import { assertOwnPorts, assertPortsFree, whyReserved, whyTaken, type PortCheck } from '../ports.ts';
import { ProcessManager } from '../process-manager.ts';
import type { Runtime, RuntimeContext } from '../runtime.ts';
import { NativeDriver } from './driver.ts';
import { findLeftovers } from './leftovers.ts';
import { claimLayout, clusterIdOf, nativeDir, nativeLogDir } from './network.ts';
import { ensurePrograms, installOptions, nativeTarget } from './programs.ts';
import { scheduleAsBatch } from './scheduling.ts';
import { canBind, claimSeatPorts } from './seat-ports.ts';
import { keepFresh } from './socket-dir.ts';
import { Spared } from './spared.ts';

/** `written` is the profile of `request`. The caller holds the folder's lock. */
export async function openNative(request: RunRequest, written: Profile, context: RuntimeContext): Promise<Runtime> {
  const { dir, secrets, signal, log } = context;
  await scheduleAsBatch();
  const driver = await NativeDriver.open(await clusterIdOf(dir), nativeLogDir(dir));
  const left = driver.names.sort();
  const holds = (process: string): boolean => left.some((name) => name === process || OBSOLETE_PROCESS.test(name));
  await assertPortsFree(written.listen, (name) =>
    name === 'admin' || name === 'subscriptions'
      ? left.includes('haproxy')
      : holds(name === 'share' ? name : 'gateway'),
  );
  const [programs, layout] = await Promise.all([
    ensurePrograms(installOptions(written, log, signal), request.demo),
    claimLayout(dir, { inUse: left.length > 0, avoid: listenersOf(written.listen).map(({ port }) => port), log }),
  ]);
  const hasCores = left.some((name) => SHARED_CORE.test(name));
  const makeRoomFor = async ({ pools, listen }: Profile): Promise<void> => {
    if (!hasCores && !Object.values(pools).some(({ exits }) => exits.all)) return;
    layout.fileLimit ??= openFileLimit();
    if (layout.seatPorts || (await canBind(layout.slot(slotAt(1, 1)).inbound.host))) return;
    const avoid = listenersOf(listen).map(({ port }) => port);
    layout.seatPorts = await claimSeatPorts(nativeDir(dir), { inUse: hasCores, avoid, log });
  };
  await makeRoomFor(written);
  const { socketDir } = layout.haproxy;
  keepFresh(socketDir);
  const target = nativeTarget(nativeDir(dir), programs);
  const processes = new ProcessManager(driver, log);
  const spared = new Spared(target.dir);
  const checkPort: PortCheck = (endpoint, udp) => whyReserved(layout, endpoint) ?? whyTaken(endpoint, udp);
  return {
    dir: target.dir,
    layout,
    processes,
    profile: asRequested(request, written, layout, secrets),
    async readProfile(running) {
      const profile = asRequested(request, (await readRequest(request, { dir, log })).profile, layout, secrets);
      // The kubelet probes that port for as long as the pod lives. A new one comes with a rollout.
      if (running.kubernetes.pod) profile.listen = { ...profile.listen, admin: running.listen.admin };
      await assertNewPortsFree(
        profile,
        listenersOf(running.listen).map(({ port }) => port),
      );
      await makeRoomFor(profile);
      spared.giveUp(SHARE_NAME);
      if (profile.binaries.haproxy === running.binaries.haproxy) return { profile, deferred: [] };
      return { profile, deferred: ['binaries.haproxy: HAProxy takes the change at the next `exitpool up`'] };
    },
    supplyCores: (wanted, { config, tunnels }) =>
      ensureCores(wanted, { ...installOptions(config, log, signal), tunnels }),
    render: (topology) => spared.over(render(topology, target)),
    spare: async (topology) =>
      spared.find(topology, render(topology, target), await findLeftovers(await clusterIdOf(dir), nativeLogDir(dir))),
    portChecks: { before: checkPort },
    async prepare(config) {
      if (left.length > 0) log.info(`taking over what the last run left running: ${left.join(', ')}`);
      if (!holds('gateway')) await assertOwnPorts(config, undefined, checkPort);
      return { isColdStart: left.length === 0 };
    },
    async close() {
      // A start that fails must not take down what was carrying traffic before it.
      if (signal.aborted || left.length === 0) {
        await processes.keep([]);
        await rm(socketDir, { recursive: true }).catch(() => {});
      }
      await processes.release();
    },
  };
}

/** For a profile that is to replace one that runs, on the ports `held`. */
export async function assertNewPortsFree({ listen }: Profile, held: number[]): Promise<void> {
  await assertPortsFree(listen, (_, port) => held.includes(port)).catch((error: unknown) => {
    throw new ExitpoolError('bad_input', messageOf(error));
  });
}
