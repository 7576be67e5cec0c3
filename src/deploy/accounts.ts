import { isDeepStrictEqual } from 'node:util';
import type { EntryClient } from '../cores/entry-client.ts';
import { inboundsOf, isProxyProtocol, type Inbound } from '../cores/entry-inbounds.ts';
import type { Topology } from '../topology/topology.ts';

/**
 * Gives a running entry the accounts of a topology that it otherwise fits, and returns what it now has.
 * `known` is what it had; without that, every account is set.
 */
export async function applyAccounts(entry: EntryClient, topology: Topology, known?: Inbound[]): Promise<Inbound[]> {
  const wanted = inboundsOf(topology);
  for (const inbound of topology.profile.needsLogin ? wanted : []) {
    const had = known?.find(({ tag }) => tag === inbound.tag);
    if (had && isDeepStrictEqual(had.accounts, inbound.accounts)) continue;
    if (isProxyProtocol(inbound.protocol)) {
      await entry.replaceInbound(inbound);
      continue;
    }
    const [before, after] = [had, inbound].map(
      (each) => new Map(each?.accounts?.map((account) => [account.name, account])),
    );
    for (const { name } of topology.profile.users) {
      if (!had || !isDeepStrictEqual(before!.get(name), after!.get(name)))
        await entry.setAccount(inbound, name, after!.get(name));
    }
  }
  return wanted;
}
