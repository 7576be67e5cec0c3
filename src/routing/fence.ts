/** A pod's clients are kept out of the Kubernetes cluster around it. Unlike the guard, a rule can open this. */
import ipaddr from 'ipaddr.js';
import { LINK_LOCAL } from '../lib/net/endpoint.ts';
import { canonicalAddress, within } from './address.ts';
import { PRIVATE_CIDRS } from './lists/cidr.ts';
import type { Match } from './matcher.ts';
import { isListReference, PRIVATE_LABEL, SET_PREFIX } from './rule.ts';

export const FENCE_LABEL = "the Kubernetes cluster's network, which only a rule that names the destination opens";

/** Azure and Oracle serve their machines here, outside every private range. */
const CLOUD_HOSTS = ['168.63.129.16/32', '192.0.0.192/32'];
/** Those of AWS and Alibaba lie inside private ranges. */
const METADATA = [...LINK_LOCAL, ...CLOUD_HOSTS, 'fd00:ec2::254/128', '100.100.100.200/32'];

/** Whether a cloud may hand out the node's credentials there. */
export const isMetadata = within(METADATA);

/** How a rule names a host: in full, or by a domain above it. */
export type Naming = 'host' | 'domain';

/** Only the cluster's API knows its ranges. Most are private, and the others lie around the addresses that a pod sees. */
export function fenceAround(pod: { address?: string; node?: string; api?: string }, more: readonly string[]): string[] {
  const around = (written: string | undefined, v4: number, v6: number): string[] => {
    if (!written) return [];
    const address = canonicalAddress(written);
    return [`${address}/${ipaddr.IPv4.isIPv4(address) ? v4 : v6}`];
  };
  const near = [...around(pod.address, 16, 48), ...around(pod.api, 16, 48), ...around(pod.node, 32, 128)];
  return [...PRIVATE_CIDRS, ...CLOUD_HOSTS, ...near, ...more];
}

/** Whether the rule itself holds the address. A list is somebody else's, and "everything" names nothing. */
export function namesAddress(match: Match): boolean {
  return isWritten(match) && /\/[1-9]\d*$/.test(match.entry ?? '');
}

/** The same for a name. Anybody can have one that matches a keyword or a public suffix. */
export async function namingOf(match: Match, name: string): Promise<Naming | undefined> {
  if (!isWritten(match) || match.entry?.includes('/')) return undefined;
  const item = match.item.replace(/^full:/, '');
  if (item === name) return 'host';
  const domain = /^(?:[^:]*?\.)??((?:[\w-]+\.)+[\w-]+)$/.exec(item)?.[1];
  // The list is large, and only a pod needs it here.
  return domain && (await import('tldts')).getDomain(domain, { allowPrivateDomains: true }) ? 'domain' : undefined;
}

function isWritten(match: Match): match is Match & { item: string } {
  const { route, item } = match;
  return item !== undefined && route.label !== PRIVATE_LABEL && !isListReference(item) && !item.startsWith(SET_PREFIX);
}
