/** What the Compose file needs to know about the machine that `generate` runs on. */
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Profile } from '../../../config/profile/profile.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { machineAddress } from '../../../lib/net/interfaces.ts';
import { PACKAGE_ROOT } from '../../../lib/package.ts';
import { ENGINE_SOCKET } from './compose-file.ts';
import type { Launch } from './launch.ts';

export async function findEngine(env: NodeJS.ProcessEnv = process.env): Promise<Launch['engine']> {
  const owner = `${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}`;
  const socket = engineSocket(env);
  const machine = machineAddress();
  // Docker Desktop runs the engine in a virtual machine, where the socket has its usual path and belongs to root.
  if (process.platform !== 'linux' || socket.startsWith(join(homedir(), '.docker')))
    return { socket: ENGINE_SOCKET, user: owner, group: '0', machine, hidesClients: true };
  // The engine need not run yet.
  const found = await stat(socket).catch(() => undefined);
  // A rootless engine maps the container's root to its own user.
  const rootless = found !== undefined && found.uid !== 0 && found.uid === process.getuid?.();
  return rootless
    ? { socket, user: '0:0', group: '0', machine, hidesClients: true }
    : { socket, user: owner, group: String(found?.gid ?? 0), machine };
}

/** Where this machine reaches the engine. */
export function engineSocket({ DOCKER_HOST, XDG_RUNTIME_DIR } = process.env): string {
  if (DOCKER_HOST?.startsWith('unix://')) return DOCKER_HOST.slice('unix://'.length);
  if (DOCKER_HOST)
    throw new ExitpoolError(
      'bad_input',
      'DOCKER_HOST must name a unix:// socket: the containers mount files of this machine.',
    );
  const rootless = XDG_RUNTIME_DIR
    ? ['docker.sock', 'podman/podman.sock'].map((name) => join(XDG_RUNTIME_DIR, name))
    : [];
  return [ENGINE_SOCKET, ...rootless].find((path) => existsSync(path)) ?? ENGINE_SOCKET;
}

/** As somebody's dependency, the package finds its own dependencies further up. */
export function findCode(): Launch['code'] {
  return { root: PACKAGE_ROOT, mount: /^.*?\/node_modules(?=\/)/.exec(PACKAGE_ROOT)?.[0] ?? PACKAGE_ROOT };
}

/** The defaults follow from the cluster's id, so that two clusters on one machine are unlikely to collide. */
export function networkFor(clusterId: string, docker: Profile['docker']): Launch['network'] {
  return {
    subnet: docker.subnet ?? `10.213.${parseInt(clusterId.slice(0, 2), 16)}.0/24`,
    interface: docker.interface ?? `exitpool-${clusterId.slice(0, 6)}`,
  };
}
