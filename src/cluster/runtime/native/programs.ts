import { ensureCores, type InstallOptions } from '../../install/cores.ts';
import type { CoreSupply } from '../../setup/loader.ts';
import type { Config } from '../../../config/config.ts';
import type { Log } from '../../../lib/log.ts';

export function installOptions(
  { binaries, install, listen }: Pick<Config, 'binaries' | 'install' | 'listen'>,
  log: Log,
  signal?: AbortSignal,
): InstallOptions {
  return { binaries, ...install, ownProxies: [listen.socks, listen.http], log, signal };
}

export function binarySupply(log: Log): CoreSupply {
  return (wanted, { config, tunnels, signal }) =>
    ensureCores(wanted, { ...installOptions(config, log, signal), tunnels });
}
