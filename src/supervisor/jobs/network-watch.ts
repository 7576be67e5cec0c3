import { networkInterfaces } from 'node:os';
import { outerAddresses } from '../../lib/net/interfaces.ts';

/** Gives a function to call every few seconds. It says whether the network has changed since. */
export function watchNetwork(interfaces = networkInterfaces): () => boolean {
  // Only an IPv6 address's network counts: its own half changes daily, for privacy.
  const look = (): string =>
    outerAddresses(interfaces)
      .map(({ family, address }) => (family === 'IPv4' ? address : networkOf(address)))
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

/** The first four groups, with those that `::` stands for. */
function networkOf(address: string): string {
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':'));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}
