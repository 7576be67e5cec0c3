/** Hosts in their one spelling, and addresses as strings of bits, in which a range is a prefix. */
import { isIP, isIPv4, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import ipaddr from 'ipaddr.js';

const MAX_NAME_LENGTH = 253;
/** Its last label begins with a letter, so no resolver takes it for a number. */
export const PLAIN_NAME = /^([a-z0-9_-]+\.)*[a-z][a-z0-9_-]*$/;
const BYTE_BITS = Array.from({ length: 256 }, (_, byte) => byte.toString(2).padStart(8, '0'));

/** Lower case, no final dot, and `0x7f.1` or `[::ffff:127.0.0.1]` as `127.0.0.1`. Undefined for what is no host. */
export function canonicalHost(written: string): string | undefined {
  if (PLAIN_NAME.test(written)) return written.length <= MAX_NAME_LENGTH ? written : undefined;
  const bare = written.replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare)) return bare.includes('%') ? undefined : canonicalAddress(bare);
  const name = /[\s/\\#?%]/.test(bare) ? '' : domainToASCII(bare).replace(/\.$/, '');
  return /^[\w-]+(\.[\w-]+)*$/.test(name) && name.length <= MAX_NAME_LENGTH ? name : undefined;
}

/** The host in what was typed or pasted: a name, an address, `HOST:PORT` or a URL. */
export function hostIn(written: string): string | undefined {
  const text = written.trim();
  if (isIPv6(text)) return canonicalHost(text);
  const url = URL.parse(text.replace(/^([a-z][a-z0-9+.-]*:\/\/)?/i, 'http://'));
  return url ? canonicalHost(url.hostname) : undefined;
}

/** For what `isIP` accepts. */
export function canonicalAddress(address: string): string {
  return isIPv4(address) ? address : ipaddr.process(address.replace(/%.*/, '')).toString();
}

/** The first character tells the family. */
export function bitsOf(address: string): string {
  const isV6 = address.includes(':');
  const bytes = isV6 ? ipaddr.parse(address).toByteArray() : address.split('.').map(Number);
  return (isV6 ? '6' : '4') + bytes.map((byte) => BYTE_BITS[byte]).join('');
}

export function prefixOf(cidr: string): string {
  const [address = '', length] = cidr.split('/');
  return bitsOf(address).slice(0, 1 + Number(length));
}

/** A test for canonical addresses. It suits a few ranges; lists go into an `ItemIndex`. */
export function within(cidrs: readonly string[]): (address: string) => boolean {
  const prefixes = cidrs.map(prefixOf);
  return (address) => {
    if (prefixes.length === 0) return false;
    const bits = bitsOf(address);
    return prefixes.some((prefix) => bits.startsWith(prefix));
  };
}

/** What tells one client from another: one machine can take any address of its IPv6 /64. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  return `${new ipaddr.IPv6([...ipaddr.IPv6.parse(address).parts.slice(0, 4), 0, 0, 0, 0]).toString()}/64`;
}
