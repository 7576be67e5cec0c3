/** How the supervisor's container gets at the engine: which socket it mounts, and as which user and group. */
import { stat } from 'node:fs/promises';
import { release } from 'node:os';
import type { Profile } from '../../../config/profile/profile.ts';
import { messageOf } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { machineAddress } from '../../../lib/net/interfaces.ts';
import { ENGINE_SOCKET } from './compose-file.ts';
import type { EngineInfo, HostEngine } from './host-engine.ts';
import type { Launch } from './launch.ts';

/** Where Docker Desktop, Colima, Lima and Rancher Desktop put the socket that leads into their virtual machine. */
const FORWARDED_SOCKET = /\/(\.docker\/(desktop|run)|\.colima|\.config\/colima|\.lima|\.rd)\//;

interface AccessParts {
  profile: Pick<Profile, 'docker' | 'images'>;
  /** What the last `generate` found. */
  earlier?: Launch['engine'];
  log: Log;
}

/** The engine need not run yet. */
export async function engineAccess(docker: HostEngine, parts: AccessParts): Promise<Launch['engine']> {
  const { socket } = docker;
  const chosen = parts.profile.docker.socketGroup?.toString();
  const owner = `${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}`;
  const machine = machineAddress();
  const info = await docker.info();
  const known = parts.earlier?.hostSocket === socket ? parts.earlier : undefined;
  if (isInVirtualMachine(socket, info) || (known && !info)) {
    const group = chosen ?? (await groupInside(docker, { ...parts, earlier: known }));
    // Mounts are the virtual machine's paths, where the socket is in its usual place.
    return { socket: ENGINE_SOCKET, hostSocket: socket, user: owner, group, machine, hidesClients: true };
  }
  const found = await stat(socket).catch(() => undefined);
  // A rootless engine maps the container's root to its own user.
  const rootless = found !== undefined && found.uid !== 0 && found.uid === process.getuid?.();
  return rootless
    ? { socket, user: '0:0', group: chosen ?? '0', machine, hidesClients: true }
    : { socket, user: owner, group: chosen ?? String(found?.gid ?? 0), machine };
}

function isInVirtualMachine(socket: string, { OperatingSystem = '', KernelVersion }: EngineInfo = {}): boolean {
  if (process.platform !== 'linux' || FORWARDED_SOCKET.test(socket)) return true;
  // Under WSL, a desktop engine shares our kernel, and its socket has the usual path.
  return /(Docker|Rancher) Desktop/.test(OperatingSystem) || (KernelVersion ?? release()) !== release();
}

/** The socket on this side says nothing of the one in the virtual machine. Docker Desktop's belongs to root. */
async function groupInside(docker: HostEngine, { profile, earlier, log }: AccessParts): Promise<string> {
  try {
    return await docker.socketGroup(profile.images.node, log);
  } catch (error) {
    const group = earlier?.group ?? '0';
    log.warn(
      `could not ask Docker which group its socket has in a container (${messageOf(error)}), so the supervisor gets group ${group}. If it cannot use the socket, generate again while Docker runs, or set docker.socketGroup`,
    );
    return group;
  }
}
