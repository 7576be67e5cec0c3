import { isIP } from 'node:net';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { canonicalAddress } from '../../routing/address.ts';
import { Refusal } from '../refusal.ts';
import type { Parsed } from './intake.ts';

const MAX_LENGTH = 107;

/** The client that one of our own processes names, in version 1 of the PROXY protocol. It may name none. */
export function parseProxyLine(bytes: Buffer): Parsed<Partial<Endpoint>> {
  const text = bytes.toString('latin1', 0, MAX_LENGTH);
  if (!'PROXY '.startsWith(text.slice(0, 6))) return { value: {}, length: 0 };
  const end = text.indexOf('\r\n');
  if (end < 0 && text.length < MAX_LENGTH) return undefined;
  if (end < 0) throw new Refusal('malformed', 'the PROXY line is too long');
  const [, , host = '', , port] = text.slice(0, end).split(' ');
  return { value: isIP(host) ? { host: canonicalAddress(host), port: Number(port) } : {}, length: end + 2 };
}
