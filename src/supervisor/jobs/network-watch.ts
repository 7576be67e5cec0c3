import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { outerAddresses } from '../../lib/net/interfaces.ts';

/** Gives a function to call every few seconds. It says whether the network has changed since. */
export function watchNetwork(interfaces = networkInterfaces): () => boolean {
  // Only an IPv6 address's network counts: its own half changes daily, for privacy.
  const look = (): string =>
    outerAddresses(interfaces)
      .map(({ family, address }) =>
        family === 'IPv4' ? address : ipaddr.IPv6.parse(address).parts.slice(0, 4).join(':'),
      )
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
