import type { Runtime, RuntimeContext } from '../../cluster/runtime/runtime.ts';
import type { Replicas } from './replicas.ts';

/** Gives nothing on one machine. */
export async function openReplicas({ profile, dir }: Runtime, context: RuntimeContext): Promise<Replicas | undefined> {
  const { shared, redis, prefix } = profile.store;
  if (!shared || !redis) return undefined;
  const { Replicas } = await import('./replicas.ts');
  return Replicas.open(redis, { ...context, runtimeDir: dir, prefix });
}
