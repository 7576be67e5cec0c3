/** Where a native cluster's Unix sockets are. */
import { lstat, lutimes, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ExitpoolError } from '../../../lib/errors.ts';
import { makePrivateDir } from '../../../lib/files.ts';
import { HOUR } from '../../../lib/units.ts';

/** HAProxy makes its sockets anew at each start, which a state folder that has turned read-only must not prevent. */
export function claimSocketDir(stateDir: string, cluster: string): Promise<string> {
  return claimFolder(temporaryPlaceOf(cluster)).catch(() => claimFolder(ownPlaceOf(stateDir, cluster)));
}

/** A socket's path is limited to about 100 bytes, and HAProxy gives some characters a meaning. */
export function ownPlaceOf(stateDir: string, cluster: string): string {
  const own = join(stateDir, 'run');
  return /^[\w./-]{1,70}$/.test(own) ? own : temporaryPlaceOf(cluster);
}

export async function claimFolder(path: string): Promise<string> {
  await makePrivateDir(path);
  const found = await lstat(path);
  if (!found.isDirectory() || found.uid !== process.getuid?.())
    throw new ExitpoolError('conflict', `${path} belongs to another user. Remove it.`);
  return path;
}

/** Many systems clear /tmp of what has not been touched for days. */
export function keepFresh(socketDir: string): void {
  const touch = async (): Promise<void> => {
    for (const name of await readdir(socketDir)) await lutimes(join(socketDir, name), new Date(), new Date());
  };
  setInterval(() => void touch().catch(() => {}), HOUR).unref();
}

function temporaryPlaceOf(cluster: string): string {
  return `/tmp/exitpool-${process.getuid?.()}-${cluster}`;
}
