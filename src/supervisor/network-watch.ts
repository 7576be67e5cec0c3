import { networkInterfaces } from 'node:os';
import { SECOND } from '../base/units.ts';
import { outerAddresses } from '../net/interfaces.ts';

const SLEPT_MS = 20 * SECOND;

/** Gives a function to call every few seconds. It says what has changed about the network since, if anything has. */
export function watchNetwork(interfaces = networkInterfaces, now = Date.now): () => string | undefined {
  // Only an IPv6 address's network counts: its own half changes daily, for privacy.
  const look = (): string =>
    outerAddresses(interfaces)
      .map(({ family, address }) => (family === 'IPv4' ? address : networkOf(address)))
      .filter((address, index, all) => all.indexOf(address) === index)
      .sort()
      .join();
  let last = { addresses: look(), at: now() };
  return () => {
    const before = last;
    last = { addresses: look(), at: now() };
    if (last.at - before.at > SLEPT_MS || last.at < before.at) return 'this machine has slept, or its clock has jumped';
    return last.addresses === before.addresses ? undefined : "this machine's network has changed";
  };
}

/** The first four groups, with those that `::` stands for. */
function networkOf(address: string): string {
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':'));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}
