/** A WireGuard server keeps one session for each key, so two exits with the same key would break each other. */
import { isDown, isRetired, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import type { HasExits } from '../state.ts';

/** The exits that use one of the upstream's keys, but for those that are dead or on their way out. */
export function keyHolders<E extends Exit>({ intent }: HasExits<E>, { keys }: Pick<ListedUpstream, 'keys'>): E[] {
  if (!keys) return [];
  const stays = (exit: E): boolean => !isDown(exit) && !isRetired(exit) && !leavingOf(exit);
  return intent.exits.filter((exit) => stays(exit) && exit.upstream.keys?.some((key) => keys.includes(key)));
}
