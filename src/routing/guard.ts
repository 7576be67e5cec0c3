import { LINK_LOCAL, THIS_MACHINE } from '../lib/net/endpoint.ts';
import { within } from './address.ts';
import type { PortRange } from './rule.ts';

/** The destinations that are refused whatever the rules say. */
export interface GuardSettings {
  /** The cluster's own ports, which are refused on this machine only. */
  ports: PortRange[];
  /** CIDRs that are this machine, besides loopback and the addresses of its interfaces. */
  machine: string[];
  /** CIDRs that are refused on every port. */
  closed: string[];
  /** In a pod: CIDRs that only a rule opens, the link-local ones among them. */
  fence?: string[];
  /** The gateway cannot see which of the ports are in use. */
  isInContainer: boolean;
}

export const GUARD_LABEL = "the cluster's own ports and addresses";
/** What only apps on this machine should reach. */
export const HOST_ONLY = [...THIS_MACHINE, ...LINK_LOCAL];

/** Keeps proxy clients away from the cluster itself. Addresses are canonical. */
export class Guard {
  readonly isInContainer: boolean;
  readonly isFenced: (address: string) => boolean;
  readonly hasFence: boolean;
  readonly #isHostOnly: (address: string) => boolean;
  readonly #ports: PortRange[];
  readonly #isMachine: (address: string) => boolean;
  readonly #isClosed: (address: string) => boolean;
  readonly #ownAddresses: () => string[];

  constructor({ ports, machine, closed, fence, isInContainer }: GuardSettings, ownAddresses: () => string[]) {
    this.isInContainer = isInContainer;
    this.isFenced = within(fence ?? []);
    this.hasFence = fence !== undefined;
    this.#isHostOnly = within(fence ? THIS_MACHINE : HOST_ONLY);
    this.#ports = ports;
    this.#isMachine = within([...THIS_MACHINE, ...machine]);
    this.#isClosed = within(closed);
    this.#ownAddresses = ownAddresses;
  }

  /** `isRemote` says that the client came in on a port that other machines can reach. */
  refuses(address: string, { port, isRemote }: { port: number; isRemote?: boolean }): boolean {
    return (
      this.#isClosed(address) ||
      (isRemote === true && this.#isHostOnly(address)) ||
      (this.isControlPort(port) && this.isThisMachine(address))
    );
  }

  isControlPort(port: number): boolean {
    return this.#ports.some(([from, to]) => port >= from && port <= to);
  }

  isThisMachine(address: string): boolean {
    return this.#isMachine(address) || this.#ownAddresses().includes(address);
  }
}
