import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { canonicalAddress } from '../../routing/address.ts';

/** Each look-up takes a thread until it ends, so connections to one name share one. */
const lookups = new Map<string, Promise<string[]>>();

/** Canonical, and empty for a name that does not resolve. */
export function addressesOf(host: string): Promise<string[]> {
  if (isIP(host)) return Promise.resolve([canonicalAddress(host)]);
  const found =
    lookups.get(host) ??
    lookup(host, { all: true })
      .then((answers) => answers.map(({ address }) => canonicalAddress(address)))
      .catch(() => [])
      .finally(() => lookups.delete(host));
  lookups.set(host, found);
  return found;
}
