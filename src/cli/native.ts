import type { Log } from '../lib/log.ts';
import { ensureCores, type InstallOptions } from '../cluster/install/cores.ts';
import type { Profile } from '../config/profile/profile.ts';
import type { CoreSupply } from '../cluster/setup/loader.ts';

export function installOptions({ binaries, install, listen }: Profile, log: Log, signal?: AbortSignal): InstallOptions {
  return { binaries, ...install, ownProxies: [listen.socks, listen.http], log, signal };
}

export function binarySupply(log: Log): CoreSupply {
  return (wanted, { profile, tunnels, signal }) =>
    ensureCores(wanted, { ...installOptions(profile, log, signal), tunnels });
}
