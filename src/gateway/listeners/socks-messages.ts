/** The messages of SOCKS4, 4a and 5. Each field has a limit of 255 bytes, so no handshake grows without end. */
import ipaddr from 'ipaddr.js';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { Refusal } from '../refusal.ts';
import type { Parsed } from './intake.ts';

export const METHOD = { none: 0, password: 2, unacceptable: 0xff };
export const COMMAND = { connect: 1, associate: 3 };
const ADDRESS = { ipv4: 1, name: 3, ipv6: 4 };
const MAX_FIELD = 255;

export type SocksRequest = Endpoint & { command: number; userId?: string };

/** The methods that the client offers. */
export function parseGreeting(bytes: Buffer): Parsed<Buffer> {
  return counted(bytes, 1);
}

export function parseLogin(bytes: Buffer): Parsed<{ name: string; password: Buffer }> {
  const name = counted(bytes, 1);
  const password = name && counted(bytes, name.length);
  return password && { value: { name: name.value.toString(), password: password.value }, length: password.length };
}

export function parseRequest(bytes: Buffer): Parsed<SocksRequest> {
  if (bytes[0] !== 5) throw new Refusal('malformed', 'the request is not SOCKS5');
  const target = parseEndpoint(bytes, 3);
  return target && { value: { command: bytes.readUInt8(1), ...target.value }, length: target.length };
}

export function parseRequest4(bytes: Buffer): Parsed<SocksRequest> {
  const userId = terminated(bytes, 8);
  if (!userId) return undefined;
  // SOCKS4a: an address of 0.0.0.x says that a name follows.
  const isNamed = bytes.readUIntBE(4, 3) === 0 && bytes[7] !== 0;
  const host = isNamed ? terminated(bytes, userId.length) : { ...userId, value: bytes.subarray(4, 8).join('.') };
  return (
    host && {
      value: { command: bytes.readUInt8(1), host: host.value, port: bytes.readUInt16BE(2), userId: userId.value },
      length: host.length,
    }
  );
}

/** A datagram's target. Undefined also for a fragment, which no client needs and which is dropped. */
export function parseDatagramHeader(bytes: Buffer): Parsed<Endpoint> {
  return bytes[2] === 0 && Object.values(ADDRESS).some((type) => type === bytes[3])
    ? parseEndpoint(bytes, 3)
    : undefined;
}

export function reply(code: number, { host, port }: Endpoint = { host: '0.0.0.0', port: 0 }): Buffer {
  const address = ipaddr.parse(host).toByteArray();
  return Buffer.from([
    5,
    code,
    0,
    address.length === 4 ? ADDRESS.ipv4 : ADDRESS.ipv6,
    ...address,
    port >> 8,
    port & 255,
  ]);
}

export function reply4(isGranted: boolean): Buffer {
  return Buffer.from([0, isGranted ? 90 : 91, 0, 0, 0, 0, 0, 0]);
}

function parseEndpoint(bytes: Buffer, at: number): Parsed<Endpoint> {
  const host = parseHost(bytes, at);
  if (!host || bytes.length < host.length + 2) return undefined;
  return { value: { host: host.value, port: bytes.readUInt16BE(host.length) }, length: host.length + 2 };
}

function parseHost(bytes: Buffer, at: number): Parsed<string> {
  const type = bytes[at];
  if (type === undefined) return undefined;
  if (type === ADDRESS.name) {
    const name = counted(bytes, at + 1);
    return name && { value: name.value.toString(), length: name.length };
  }
  if (type !== ADDRESS.ipv4 && type !== ADDRESS.ipv6)
    throw new Refusal('unknownAddress', 'the type of address is unknown');
  const length = at + 1 + (type === ADDRESS.ipv4 ? 4 : 16);
  if (bytes.length < length) return undefined;
  return { value: ipaddr.fromByteArray([...bytes.subarray(at + 1, length)]).toString(), length };
}

function counted(bytes: Buffer, at: number): Parsed<Buffer> {
  const length = at + 1 + (bytes[at] ?? Infinity);
  return bytes.length < length ? undefined : { value: bytes.subarray(at + 1, length), length };
}

function terminated(bytes: Buffer, at: number): Parsed<string> {
  const end = bytes.indexOf(0, at);
  if ((end < 0 ? bytes.length : end) - at > MAX_FIELD) throw new Refusal('malformed', 'a field is too long');
  return end < 0 ? undefined : { value: bytes.toString('utf8', at, end), length: end + 1 };
}
