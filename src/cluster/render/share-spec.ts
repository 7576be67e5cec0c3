import type { Config } from '../../config/config.ts';
import type { Level } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { hopIdOf, shareIdOf } from '../../users/credentials.ts';
import type { ShareSpec } from '../share-core/config.ts';
import type { Topology } from '../topology/topology.ts';
import { levelOf, levelsOf } from './gateway-plan.ts';

const specs = new WeakMap<Config, ShareSpec>();

/** What the share core is to serve. Barred users stay in it: the gateway refuses them. */
export function shareSpecOf({ config, layout }: Topology): ShareSpec | undefined {
  const published = config.listen.share;
  if (!published) return undefined;
  return getOrInsert(specs, config, () => ({
    protocol: config.share.protocol,
    listen: layout.bind(published),
    certificate: config.certificate,
    levels: shareLevelsOf(config),
    users: config.users.map((user) => ({
      name: user.name,
      id: shareIdOf(user),
      hopId: hopIdOf(user),
      level: levelOf(config, user),
      sources: user.allow && layout.admitted(user.allow, published),
    })),
    gateway: layout.share.hop,
    api: layout.share.api,
    apiClient: layout.hostOf('supervisor'),
  }));
}

/** An upload that waits for its rate looks idle to the share core. The gateway can tell, and keeps to the level itself. */
function shareLevelsOf(config: Config): Level[] {
  return levelsOf(config).map((level) => ({ ...level, idle: config.timeouts.idle }));
}
