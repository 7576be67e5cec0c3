import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

type Width = 32 | 128;

/** Both ends are part of it. */
interface Range {
  width: Width;
  first: bigint;
  last: bigint;
}

/** Not the documentation and benchmarking ranges: those are routed like public addresses. */
export const PRIVATE_CIDRS: string[] = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '::1/128',
  'fc00::/7',
  'fe80::/10',
];

/** An address, a CIDR or a range `a-b`, as canonical CIDRs. An IPv4-mapped address counts as IPv4, as in the cores. */
export function parseAddresses(text: string): string[] | undefined {
  const [from = '', to, extra] = text.split('-').map((part) => part.trim());
  if (to === undefined) {
    const block = parseBlock(from);
    return block && cidrsOf(block);
  }
  const [start, end] = [parseBlock(from), parseBlock(to)];
  if (!start || !end || extra !== undefined || text.includes('/')) return undefined;
  return start.width === end.width && start.first <= end.last ? cidrsOf({ ...start, last: end.last }) : undefined;
}

/** False also when `ip` is not an address. */
export function cidrContains(cidr: string, ip: string): boolean {
  const address = parseBlock(ip);
  const block = address && parseBlock(cidr);
  return !!block && block.width === address.width && block.first <= address.first && address.last <= block.last;
}

/** Every IPv4 and IPv6 address outside the given CIDRs. */
export function complementOf(cidrs: readonly string[]): string[] {
  const blocks = cidrs.flatMap((cidr) => parseBlock(cidr) ?? []).sort((a, b) => Number(a.first - b.first));
  return ([32, 128] as const).flatMap((width) => {
    const gaps: Range[] = [];
    let next = 0n;
    for (const { first, last } of blocks.filter((block) => block.width === width)) {
      gaps.push({ width, first: next, last: first - 1n });
      if (last >= next) next = last + 1n;
    }
    return [...gaps, { width, first: next, last: (1n << BigInt(width)) - 1n }].flatMap(cidrsOf);
  });
}

/** From the 4 or 16 bytes of an address. */
export function cidrFromBytes(bytes: Uint8Array, prefix: number): string | undefined {
  if ((bytes.length !== 4 && bytes.length !== 16) || prefix > bytes.length * 8) return undefined;
  return cidrsOf(blockOf(bytes, prefix))[0];
}

function parseBlock(text: string): Range | undefined {
  const [, bracketed, bare, prefix] = /^(?:\[([^\]]+)\]|([^/]+))(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = bracketed ?? bare ?? '';
  if (!isIP(address) || address.includes('%') || !ipaddr.isValid(address)) return undefined;
  const bytes = ipaddr.parse(address).toByteArray();
  const length = Number(prefix ?? bytes.length * 8);
  return length <= bytes.length * 8 ? blockOf(bytes, length) : undefined;
}

function blockOf(bytes: Uint8Array | number[], prefix: number): Range {
  const value = BigInt(`0x${Buffer.from(bytes).toString('hex')}`);
  const hostBits = (1n << BigInt(bytes.length * 8 - prefix)) - 1n;
  const [first, last] = [value & ~hostBits, value | hostBits];
  if (first >> 32n === 0xffffn && prefix >= 96)
    return { width: 32, first: BigInt.asUintN(32, first), last: BigInt.asUintN(32, last) };
  return { width: bytes.length === 4 ? 32 : 128, first, last };
}

function cidrsOf({ width, first, last }: Range): string[] {
  const cidrs: string[] = [];
  for (let start = first; start <= last;) {
    const aligned = start === 0n ? width : highestBit(start & -start);
    const hostBits = Math.min(aligned, highestBit(last - start + 1n));
    const bytes = Buffer.from(start.toString(16).padStart(width / 4, '0'), 'hex');
    cidrs.push(`${ipaddr.fromByteArray([...bytes]).toString()}/${width - hostBits}`);
    start += 1n << BigInt(hostBits);
  }
  return cidrs;
}

function highestBit(value: bigint): number {
  return value.toString(2).length - 1;
}
