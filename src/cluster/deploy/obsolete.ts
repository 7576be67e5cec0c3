import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';

/** What version 0.1.0 ran in place of the gateway. Each had a folder of its name. */
export const OBSOLETE_PROCESS = /^(entry(-\d+)?|relay|ports)$/;

/** Those that a cluster in this folder may still run. There are none once a supervisor of today has started in it. */
export async function obsoleteProcessesIn(dir: string): Promise<string[]> {
  return (await readdir(dir)).filter((name) => OBSOLETE_PROCESS.test(name));
}

/** Their configs hold users' passwords. */
export async function removeObsoleteFiles(dir: string): Promise<void> {
  const names = (await readdir(dir)).filter((name) => OBSOLETE_PROCESS.test(name) || name.startsWith('entries.json'));
  for (const name of [...names, 'haproxy/public-suffixes.map'])
    await rm(join(dir, name), { recursive: true, force: true });
}
