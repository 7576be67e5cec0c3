import { join } from 'node:path';
import type { Topology } from '../../cluster/topology/topology.ts';
import type { Log } from '../../lib/log.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { Secret } from '../../lib/secret.ts';
import { EmbeddedStore, STORE_FILE } from './embedded.ts';
import type { Store } from './store.ts';

/** The profile's Redis, else the one that comes with the runtime, else a file. A replica's own findings stay in a file. */
export async function openStore(
  { config, layout, secrets }: Pick<Topology, 'config' | 'layout' | 'secrets'>,
  dir: string,
  log: Log,
  replica?: { hasJoined: boolean },
): Promise<Store> {
  const bundled =
    layout.redis && new Secret(`redis://:${secrets.redisPassword.reveal()}@${formatEndpoint(layout.redis)}`);
  const url = config.store.redis ?? bundled;
  if (replica) return onceJoined(new EmbeddedStore(join(dir, STORE_FILE), log), replica);
  if (!url) return new EmbeddedStore(join(dir, STORE_FILE), log);
  const { RedisStore } = await import('./redis.ts');
  return new RedisStore(url, config.store.prefix);
}

/** Joining may fill the file with what one machine has left in Redis, so it is not read before. */
function onceJoined(store: Store, replica: { hasJoined: boolean }): Store {
  return {
    place: store.place,
    load: () =>
      replica.hasJoined ? store.load() : Promise.reject(new Error('this replica has not joined the others yet')),
    save: (changes) => store.save(changes),
    close: () => store.close(),
  };
}
