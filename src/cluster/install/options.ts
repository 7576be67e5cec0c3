/** This folder finds the programs that a native cluster runs, and installs the missing ones. */
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import type { Log } from '../../lib/log.ts';
import type { RouteOptions } from '../../lib/net/route.ts';
import type { CoreName } from '../../upstreams/cores/core.ts';

export interface InstallOptions extends RouteOptions {
  binaries: Partial<Record<CoreName | 'haproxy', string>>;
  /** Stands in for `https://github.com`. Absent: `EXITPOOL_MIRROR`. */
  mirror?: string;
  /** Holds release archives that were fetched by other means. */
  folder?: string;
  /** False: download nothing and run no package manager. */
  auto: boolean;
  log: Log;
}

/** Where installed programs are kept. Deleting it is safe while no cluster runs. */
export function cacheFolder(env = process.env, platform = process.platform): string {
  if (env.EXITPOOL_CACHE) return resolve(env.EXITPOOL_CACHE);
  if (env.XDG_CACHE_HOME && isAbsolute(env.XDG_CACHE_HOME)) return join(env.XDG_CACHE_HOME, 'exitpool');
  if (platform === 'darwin') return join(homedir(), 'Library', 'Caches', 'exitpool');
  if (platform === 'win32' && env.LOCALAPPDATA) return join(env.LOCALAPPDATA, 'exitpool', 'Cache');
  return join(homedir(), '.cache', 'exitpool');
}
