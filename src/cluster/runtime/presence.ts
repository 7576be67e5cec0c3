import { silentLog } from '../../lib/log.ts';
import { readVersioned } from '../../lib/versioned-file.ts';
import { HostEngine } from './compose/host-engine.ts';
import { launchFile } from './compose/launch.ts';
import { isLocked } from './native/network.ts';

/** Whether a supervisor's process exists for `dir`, answering or not. Its files are read from `copy`. */
export async function hasSupervisor(dir: string, copy = dir): Promise<boolean> {
  if (await isLocked(dir)) return true;
  const launch = await readVersioned(launchFile(copy), silentLog);
  return launch !== undefined && (await HostEngine.open(launch.engine.socket, launch.dir)).hasProcess('supervisor');
}
