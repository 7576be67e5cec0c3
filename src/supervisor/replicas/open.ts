/** One machine loads nothing more of this folder. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Runtime, RuntimeContext } from '../../cluster/runtime/runtime.ts';
import type { Log } from '../../lib/log.ts';
import type { Replicas } from './replicas.ts';

/** Gives nothing on one machine. */
export async function openReplicas({ profile, dir }: Runtime, context: RuntimeContext): Promise<Replicas | undefined> {
  const { shared, redis, prefix } = profile.store;
  if (!shared || !redis) return void (await leaveReplicas(context.dir, context.log));
  const { Replicas } = await import('./replicas.ts');
  return Replicas.open(redis, { ...context, runtimeDir: dir, prefix });
}

/** If the folder was a replica's, its edits from now on are kept for when it joins again. */
export async function leaveReplicas(dir: string, log: Log): Promise<void> {
  if (existsSync(join(dir, 'replica.json'))) await (await import('./join.ts')).noteLeaving(dir, log);
}
