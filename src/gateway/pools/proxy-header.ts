/** What HAProxy is told of an attempt, in version 2 of the PROXY protocol. */
import { crc32 } from 'node:zlib';

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n', 'latin1');
const PROXY_TCP4 = 0x2111;
const ADDRESSES_AT = 16;
const FIELDS_AT = 28;
const FIELD = { authority: 0x02, uniqueId: 0x05 };

/**
 * The source address stands for the site, which is all that `consistent_hash` needs of it. The destination stands for
 * `holder`, the user or else the client. `port` is a mark that the plan names.
 */
export function proxyHeader(ticket: string, site: string, port: number, server = '', holder = ''): Buffer {
  const header = Buffer.allocUnsafe(FIELDS_AT + 3 + ticket.length + (server ? 3 + server.length : 0));
  SIGNATURE.copy(header);
  header.writeUInt16BE(PROXY_TCP4, SIGNATURE.length);
  header.writeUInt16BE(header.length - ADDRESSES_AT, ADDRESSES_AT - 2);
  header.writeUInt32BE(crc32(site), ADDRESSES_AT);
  header.writeUInt32BE(crc32(holder), ADDRESSES_AT + 4);
  // The source port is 0.
  header.writeUInt32BE(port, FIELDS_AT - 4);
  const end = writeField(header, FIELDS_AT, FIELD.uniqueId, ticket);
  if (server) writeField(header, end, FIELD.authority, server);
  return header;
}

function writeField(header: Buffer, at: number, type: number, value: string): number {
  header[at] = type;
  return header.writeUInt16BE(value.length, at + 1) + header.write(value, at + 3, 'latin1');
}
