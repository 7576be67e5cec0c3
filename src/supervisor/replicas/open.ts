import type { RuntimeContext } from '../../cluster/runtime/runtime.ts';
import type { Profile } from '../../config/profile/profile.ts';
import type { Replicas } from './replicas.ts';

/** Gives nothing on one machine, which then loads none of this folder. */
export async function openReplicas({ store }: Profile, context: RuntimeContext): Promise<Replicas | undefined> {
  if (!store.shared || !store.redis) return undefined;
  const { Replicas } = await import('./replicas.ts');
  return Replicas.open(store.redis, store.prefix, context);
}
