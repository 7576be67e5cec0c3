/** A pod's clients are kept out of the Kubernetes cluster around it. Unlike the guard, a rule can open this. */
import ipaddr from 'ipaddr.js';
import { canonicalAddress } from './address.ts';
import { PRIVATE_CIDRS } from './lists/cidr.ts';
import type { Match } from './matcher.ts';
import { isListReference, PRIVATE_LABEL, SET_PREFIX } from './rule.ts';

export const FENCE_LABEL = "the Kubernetes cluster's network, which only a rule that names the destination opens";

/** Azure and Oracle serve their machines here, outside every private range. */
const CLOUD_HOSTS = ['168.63.129.16/32', '192.0.0.192/32'];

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

/** The same for a name. Anybody can have one that matches a keyword or a top-level domain. */
export function namesHost(match: Match, name: string): boolean {
  if (!isWritten(match) || match.entry?.includes('/')) return false;
  const item = match.item.replace(/^full:/, '');
  return item === name || /^([^:]*\.)?[\w-]+\.[\w-]+$/.test(item);
}

function isWritten(match: Match): match is Match & { item: string } {
  const { route, item } = match;
  return item !== undefined && route.label !== PRIVATE_LABEL && !isListReference(item) && !item.startsWith(SET_PREFIX);
}
