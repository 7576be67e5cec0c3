import { join } from 'node:path';
import type { Topology } from '../../cluster/topology/topology.ts';
import type { Log } from '../../lib/log.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { Secret } from '../../lib/secret.ts';
import { EmbeddedStore } from './embedded.ts';
import type { Store } from './store.ts';

/** The profile's Redis, else the one that comes with the runtime, else a file. A replica's own findings stay in a file. */
export async function openStore(
  { config, layout, secrets }: Pick<Topology, 'config' | 'layout' | 'secrets'>,
  dir: string,
  log: Log,
): Promise<Store> {
  const bundled =
    layout.redis && new Secret(`redis://:${secrets.redisPassword.reveal()}@${formatEndpoint(layout.redis)}`);
  const url = config.store.redis ?? bundled;
  if (!url || config.store.shared) return new EmbeddedStore(join(dir, 'store.jsonl'), log);
  const { RedisStore } = await import('./redis.ts');
  return new RedisStore(url, config.store.prefix);
}
