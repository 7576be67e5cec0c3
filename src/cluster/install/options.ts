/** This folder finds the programs that a native cluster runs, and installs the missing ones. */
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import type { Log } from '../../lib/log.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Dial } from '../../lib/net/tunnel.ts';
import type { Secret } from '../../lib/secret.ts';
import type { CoreName } from '../../upstreams/cores/core.ts';

export interface InstallOptions {
  binaries: Partial<Record<CoreName | 'haproxy', string>>;
  /** Stands in for `https://github.com`. Absent: `EXITPOOL_MIRROR`. */
  mirror?: string;
  proxy?: Secret;
  /** Holds release archives that were fetched by other means. */
  folder?: string;
  /** False: download nothing and run no package manager. */
  auto: boolean;
  /** Working exits, tried when the usual way is blocked. */
  tunnels?: Dial[];
  /** This cluster's own proxy ports, which a download must not count on. */
  ownProxies: Endpoint[];
  log: Log;
  signal?: AbortSignal;
}

/** Where installed programs are kept. Deleting it is safe while no cluster runs. */
export function cacheFolder(env = process.env, platform = process.platform): string {
  if (env.EXITPOOL_CACHE) return resolve(env.EXITPOOL_CACHE);
  if (env.XDG_CACHE_HOME && isAbsolute(env.XDG_CACHE_HOME)) return join(env.XDG_CACHE_HOME, 'exitpool');
  if (platform === 'darwin') return join(homedir(), 'Library', 'Caches', 'exitpool');
  if (platform === 'win32' && env.LOCALAPPDATA) return join(env.LOCALAPPDATA, 'exitpool', 'Cache');
  return join(homedir(), '.cache', 'exitpool');
}
