import type { Profile } from '../../../config/profile/profile.ts';
import { carriesUdp, chooseCore } from '../../../upstreams/cores/capabilities.ts';
import { CORE_NAMES, type CoreBinary } from '../../../upstreams/cores/core.ts';
import type { StoredUsers } from '../../../users/stored-users.ts';
import { SetupLoader, type CoreSupply, type SetupLoaderParts } from '../../setup/loader.ts';
import type { Setup } from '../../setup/setup.ts';
import { coreImage } from './images.ts';

/**
 * The setup for a Compose file, which fails as a whole on an image that cannot be pulled. So it makes do with the cores
 * that the engine has, and leaves the others for the supervisor to pull. An engine with none must pull in any case.
 */
export async function setUpOnImages(
  profile: Profile,
  hasImage: (image: string) => Promise<boolean>,
  parts: Omit<SetupLoaderParts, 'supply'>,
): Promise<{ setup: Setup; storedUsers: StoredUsers }> {
  const all = CORE_NAMES.map((name) => coreImage(name, profile.images));
  const isThere = await Promise.all(all.map(({ path }) => hasImage(path)));
  const present = all.filter((_, index) => isThere[index]);
  const supply: CoreSupply = (wanted) => {
    const cores = all.filter((core) => present.length === 0 || present.includes(core) || wanted.includes(core.name));
    return Promise.resolve({ cores, failures: {} });
  };
  const loader = new SetupLoader({ ...parts, supply });
  const setup = await loader.open(profile, 'due');
  if (present.length === 0) leadWithV2ray(setup, all);
  return { setup, storedUsers: loader.layers.storedUsers };
}

/** Then only an upstream that needs another core makes Compose pull it. */
function leadWithV2ray({ candidates }: Setup, cores: CoreBinary[]): void {
  for (const candidate of candidates.values()) {
    const dial = candidate.upstream.dial.reveal();
    const choice = chooseCore(dial, cores, candidate.upstream.mux, 'v2ray');
    if ('core' in choice) Object.assign(candidate, { core: choice.core, udp: carriesUdp(choice.core, dial) });
  }
}
