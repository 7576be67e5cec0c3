import { silentLog } from '../../lib/log.ts';
import { readVersioned } from '../../lib/versioned-file.ts';
import { HostEngine } from './compose/host-engine.ts';
import { launchFile, socketOnHost } from './compose/launch.ts';
import { isLocked } from './native/network.ts';

/**
 * The runtime in which a supervisor's process exists for `dir`, answering or not. Its files are read from `copy`.
 * Where Docker cannot be asked, a cluster that was generated counts as running if its admin port is held.
 */
export async function runtimeOf(
  dir: string,
  { copy = dir, isPortHeld = false }: { copy?: string; isPortHeld?: boolean },
): Promise<'native' | 'compose' | undefined> {
  if (await isLocked(dir)) return 'native';
  const launch = await readVersioned(launchFile(copy), silentLog);
  if (!launch) return undefined;
  // The engine that it was generated for, which need not be the one that this shell would use.
  const engine = await HostEngine.open(socketOnHost(launch), launch.dir);
  return (engine.hasProcess('supervisor') ?? isPortHeld) ? 'compose' : undefined;
}
