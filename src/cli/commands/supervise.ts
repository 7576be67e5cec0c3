import { isDeepStrictEqual } from 'node:util';
import Docker from 'dockerode';
import { asRequested } from '../../cluster/demo/profile.ts';
import { loadIntent, loadSecrets } from '../../cluster/deploy/stored.ts';
import { HOST_ROOT } from '../../cluster/render/processes.ts';
import {
  composeSite,
  composeStage,
  coreImage,
  ENGINE_SOCKET,
  renderCompose,
} from '../../cluster/runtime/compose/compose-file.ts';
import { ownProject } from '../../cluster/runtime/compose/container.ts';
import { ComposeDriver } from '../../cluster/runtime/compose/driver.ts';
import { hasImage, pullImage } from '../../cluster/runtime/compose/images.ts';
import { launchFile, type Launch } from '../../cluster/runtime/compose/launch.ts';
import { Keeper } from '../../cluster/runtime/process-manager.ts';
import { SetupLoader, type CoreSupply } from '../../cluster/setup/loader.ts';
import { readRequest } from '../../config/request.ts';
import { assertGuarded, LISTEN_PORTS, listenersOf } from '../../config/sections/listen.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { createLog, type Log } from '../../lib/log.ts';
import { MINUTE } from '../../lib/units.ts';
import { readVersioned } from '../../lib/versioned-file.ts';
import type { ProfileReader } from '../../supervisor/changes.ts';
import { createState } from '../../supervisor/policy/state.ts';
import { CORE_NAMES, type CoreName } from '../../upstreams/cores/core.ts';
import { loadStoredUsers } from '../../users/users-file.ts';
import type { Common } from '../options.ts';
import { serve, stopSignal } from '../serve.ts';

/** The supervisor under Compose. When it stops, the other containers go on as they are. */
export async function supervise({ dir }: Common): Promise<void> {
  const log = createLog();
  const signal = stopSignal();
  const launch = await readLaunch(dir, log);
  const site = composeSite(launch);
  const secrets = await loadSecrets(dir, log);
  // By itself the client waits for ever, and one call that hangs would hold up every later start and stop.
  const docker = new Docker({ socketPath: ENGINE_SOCKET, timeout: MINUTE });
  const project = await ownProject(docker).catch((error: unknown) => {
    throw new ExitpoolError(
      'unavailable',
      `Cannot use the Docker socket (${messageOf(error)}). Run generate again, with DOCKER_HOST set if the socket is not in its usual place.`,
    );
  });

  let latest = launch;
  const readProfile = async (): ReturnType<ProfileReader> => {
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
      profile: asRequested(launch.request, { ...written, listen, images: launch.images }, site, secrets),
      deferred: changed.map(
        (key) => `${key}: the change takes effect after \`exitpool generate\` and \`docker compose up -d\``,
      ),
    };
  };
  const { profile, deferred } = await readProfile();
  for (const note of deferred) log.warn(note);
  const loader = new SetupLoader({ dir, site, supply: imageSupply(docker, log), signal, log });
  const state = createState(await loader.open(profile, 'missing'), await loadIntent(dir, log));
  const runtime = new Keeper(new ComposeDriver(docker, project), log);
  const stage = composeStage(launch, dir);
  const parts = { dir, stage, site, secrets, state, runtime, loader, readProfile, log };
  await serve({ ...parts, render: (topology) => renderCompose(topology, launch, dir, latest) }, signal).finally(() => runtime.release());
}

async function readLaunch(dir: string, log: Log): Promise<Launch> {
  const launch = await readVersioned(launchFile(dir), log);
  if (!launch)
    throw new ExitpoolError('bad_input', 'This folder has not been generated. Run `exitpool generate` on the host.');
  return launch;
}

/** A core counts as at hand only once its image is there, so a failover never waits for a pull. */
function imageSupply(docker: Docker, log: Log): CoreSupply {
  return async (wanted, { config: { images } }) => {
    const failures: Partial<Record<CoreName, string>> = {};
    for (const name of wanted) {
      log.info(`pulling ${images[name]}`);
      await pullImage(docker, images[name]).catch((error: unknown) => {
        failures[name] =
          `${images[name]} could not be pulled: ${messageOf(error)}. Set images.registry to a mirror, or \`docker load\` the image.`;
      });
    }
    const present = await Promise.all(CORE_NAMES.map((name) => hasImage(docker, images[name])));
    return { cores: CORE_NAMES.filter((_, index) => present[index]).map((name) => coreImage(name, images)), failures };
  };
}
