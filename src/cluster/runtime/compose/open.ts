/** This folder is the Compose runtime: each process is a container, which the supervisor starts through the engine's API. */
import { statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import Docker from 'dockerode';
import { assertGuarded, LISTEN_PORTS, listenersOf } from '../../../config/profile/sections/listen.ts';
import { readRequest } from '../../../config/request.ts';
import { ExitpoolError, messageOf, systemCode } from '../../../lib/errors.ts';
import { MINUTE } from '../../../lib/units.ts';
import { loadStoredUsers } from '../../../users/stored-users.ts';
import { asRequested } from '../../demo/profile.ts';
import { whyReserved } from '../ports.ts';
import { ProcessManager } from '../process-manager.ts';
import type { Runtime, RuntimeContext } from '../runtime.ts';
import { ENGINE_SOCKET, renderCompose } from './compose-file.ts';
import { ownProject } from './container.ts';
import { ComposeDriver } from './driver.ts';
import { whyUnpublished } from './forwarders.ts';
import { imageSupply } from './images.ts';
import { readLaunch, type Launch } from './launch.ts';
import { composeLayout } from './layout.ts';
import { launchInScoutSlot } from './scout-slot.ts';
import { composeTarget, HOST_ROOT } from './target.ts';

/** Call it in the supervisor's own container. */
export async function openCompose(launch: Launch, { dir, secrets, log }: RuntimeContext): Promise<Runtime> {
  const layout = composeLayout(launch);
  // By itself the client waits for ever, and one call that hangs would hold up every later start and stop.
  const docker = new Docker({ socketPath: ENGINE_SOCKET, timeout: MINUTE });
  const project = await ownProject(docker).catch((error: unknown) => {
    throw new ExitpoolError(
      'unavailable',
      `Cannot use the Docker socket (${messageOf(error)}). ${socketAdvice(error)}`,
    );
  });

  let latest = launch;
  const readProfile = async (): ReturnType<Runtime['readProfile']> => {
    latest = await readLaunch(dir, log);
    const { profile: written } = await readRequest(
      { ...latest.request, demo: launch.request.demo },
      { dir, log, env: latest.variables, hostRoot: HOST_ROOT },
    );
    // The published ports and the images are Compose's to change, so they stay as they were when this container started.
    const listen = {
      ...written.listen,
      ...Object.fromEntries(LISTEN_PORTS.map((name) => [name, launch.listen[name]])),
    };
    const changed = [
      ...(isDeepStrictEqual(listenersOf(written.listen), listenersOf(listen)) ? [] : ['listen']),
      ...(isDeepStrictEqual(written.images, launch.images) ? [] : ['images']),
    ];
    // A port that is still published beyond loopback must keep its guard.
    assertGuarded({ ...written, listen }, written.users.length > 0 || (await loadStoredUsers(dir, log)).locked);
    return {
      profile: asRequested(launch.request, { ...written, listen, images: launch.images }, layout, secrets),
      deferred: changed.map(
        (key) => `${key}: the change takes effect after \`exitpool generate\` and \`docker compose up -d\``,
      ),
    };
  };
  const { profile, deferred } = await readProfile();
  for (const note of deferred) log.warn(note);
  const processes = new ProcessManager(new ComposeDriver(docker, project), log);
  return {
    dir,
    layout,
    processes,
    profile,
    readProfile,
    supplyCores: imageSupply(docker, log),
    render: (topology) => renderCompose(topology, launch, dir, latest),
    scoutSlot: launchInScoutSlot(composeTarget(launch, dir), layout, processes),
    portChecks: {
      before: (endpoint) => whyReserved(layout, endpoint),
      after: (endpoint) => whyUnpublished(processes, endpoint),
    },
    // Compose has started the containers that `generate` chose.
    prepare: () => Promise.resolve({ isColdStart: false }),
    close: () => processes.release(),
  };
}

function socketAdvice(error: unknown): string {
  if (systemCode(error) !== 'EACCES')
    return 'Run generate again, with the Docker context or DOCKER_HOST that Compose uses.';
  const { gid } = statSync(ENGINE_SOCKET);
  return `In this container it belongs to group ${gid}. Set docker.socketGroup to ${gid}, then run \`exitpool generate\` and \`docker compose up -d\`.`;
}
