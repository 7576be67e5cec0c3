import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';

/** Containers and virtual machines come and go without changing the way out. */
const VIRTUAL = /^(docker|br-|veth|virbr|vmnet|exitpool|awdl|llw)/;

/** The addresses by which this machine is on a network. */
export function outerAddresses(interfaces = networkInterfaces): NetworkInterfaceInfo[] {
  return listed(interfaces).flatMap(([name, addresses = []]) =>
    VIRTUAL.test(name) ? [] : addresses.filter(({ internal, address }) => !internal && !address.startsWith('fe80')),
  );
}

/** Every address that leads to this machine. */
export function ownAddresses(): string[] {
  return listed(networkInterfaces).flatMap(([, addresses = []]) => addresses.map(({ address }) => address));
}

export function machineAddress(): string | undefined {
  return outerAddresses().find(({ family }) => family === 'IPv4')?.address;
}

function listed(interfaces: typeof networkInterfaces): [string, NetworkInterfaceInfo[] | undefined][] {
  try {
    return Object.entries(interfaces());
  } catch {
    // Some sandboxes refuse to list the interfaces.
    return [];
  }
}
