/** What the Compose file needs to know about the machine that `generate` runs on. */
import type { Profile } from '../../../config/profile/profile.ts';
import { PACKAGE_ROOT } from '../../../lib/package.ts';
import type { Launch } from './launch.ts';

/** As somebody's dependency, the package finds its own dependencies further up. */
export function findCode(): Launch['code'] {
  return { root: PACKAGE_ROOT, mount: /^.*?\/node_modules(?=\/)/.exec(PACKAGE_ROOT)?.[0] ?? PACKAGE_ROOT };
}

/** The defaults follow from the cluster's id, so that two clusters on one machine are unlikely to collide. */
export function networkFor(clusterId: string, docker: Profile['docker']): Launch['network'] {
  return {
    subnet: docker.subnet ?? `10.213.${parseInt(clusterId.slice(0, 2), 16)}.0/24`,
    interface: docker.interface ?? `exitpool-${clusterId.slice(0, 6)}`,
  };
}
