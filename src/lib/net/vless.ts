/** Plain VLESS, the inner hop. It carries UDP inside TCP, and costs no second encryption. */
import { isIPv4 } from 'node:net';
import type { Endpoint } from './endpoint.ts';

/** The version, and the length of the add-ons, of which plain VLESS has none. */
export const RESPONSE_HEADER_BYTES = 2;
const VLESS_COMMAND = { tcp: 1, udp: 2 } as const;
const VLESS_ADDRESS = { ipv4: 1, name: 2 } as const;
const ADDRESS_AT = 22;

export function requestHeader(id: string, { host, port }: Endpoint, network: 'tcp' | 'udp' = 'tcp'): Buffer {
  // Cores read an IPv6 address that arrives as a name.
  const isAddress = isIPv4(host);
  const header = Buffer.allocUnsafe(ADDRESS_AT + (isAddress ? 4 : 1 + Buffer.byteLength(host))).fill(0);
  header.write(id.replaceAll('-', ''), 1, 'hex');
  header[18] = VLESS_COMMAND[network];
  header.writeUInt16BE(port, 19);
  header[21] = isAddress ? VLESS_ADDRESS.ipv4 : VLESS_ADDRESS.name;
  if (isAddress) header.set(host.split('.').map(Number), ADDRESS_AT);
  else header[ADDRESS_AT] = header.write(host, ADDRESS_AT + 1);
  return header;
}
