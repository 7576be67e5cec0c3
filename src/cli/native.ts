import type { Log } from '../base/log.ts';
import { ensureCores, type InstallOptions } from '../install/cores.ts';
import type { Profile } from '../profile/profile.ts';
import type { CoreSupply } from '../setup/catalogue.ts';

export function installOptions({ binaries, install, listen }: Profile, log: Log, signal?: AbortSignal): InstallOptions {
  return { binaries, ...install, ownProxies: [listen.socks, listen.http], log, signal };
}

export function binarySupply(log: Log): CoreSupply {
  return (wanted, { profile, tunnels, signal }) =>
    ensureCores(wanted, { ...installOptions(profile, log, signal), tunnels });
}
