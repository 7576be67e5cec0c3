import { networkInterfaces } from 'node:os';
import { outerAddresses } from '../../lib/net/interfaces.ts';
import { networkOf } from '../../routing/address.ts';

/** Gives a function to call every few seconds. It says whether the network has changed since. */
export function watchNetwork(interfaces = networkInterfaces): () => boolean {
  // Only an IPv6 address's network counts: its own half changes daily, for privacy.
  const look = (): string =>
    outerAddresses(interfaces)
      .map(({ address }) => networkOf(address))
      .filter((address, index, all) => all.indexOf(address) === index)
      .sort()
      .join();
  let last = look();
  return () => {
    const before = last;
    last = look();
    return last !== before;
  };
}
