/** The programs that a native cluster runs: found on this machine, or installed. */
import { join } from 'node:path';
import type { Config } from '../../../config/config.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { PACKAGE_ROOT } from '../../../lib/package.ts';
import { ensureCores, needsV2ray } from '../../install/cores.ts';
import { ensureHaproxy } from '../../install/haproxy.ts';
import type { InstallOptions } from '../../install/options.ts';
import type { RenderTarget } from '../../render/processes.ts';

export function installOptions(
  { binaries, install, listen }: Pick<Config, 'binaries' | 'install' | 'listen'>,
  log: Log,
  signal?: AbortSignal,
): InstallOptions {
  return { binaries, ...install, ownProxies: [listen.socks, listen.http], log, signal };
}

/** Processes read the rendered files where they lie. */
export function nativeTarget(dir: string, programs: Pick<RenderTarget, 'haproxy' | 'demo'>): RenderTarget {
  return { dir, ...programs, codeRoot: PACKAGE_ROOT, node: process.execPath, pathOf: ({ file }) => join(dir, file) };
}

/** Gets what no cluster starts without. Other cores follow when an upstream needs them. */
export async function ensurePrograms(
  install: InstallOptions,
  demo: boolean,
): Promise<Pick<RenderTarget, 'haproxy' | 'demo'>> {
  const haproxy = await ensureHaproxy(install);
  if (!needsV2ray((await ensureCores([], install)).cores, demo)) return { haproxy };
  const { cores, failures } = await ensureCores(['v2ray'], install);
  if (failures.v2ray) throw new ExitpoolError('unavailable', failures.v2ray);
  return { haproxy, demo: demo ? cores.find(({ name }) => name === 'v2ray') : undefined };
}
