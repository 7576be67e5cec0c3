/** A connection's first bytes. `tls` and `read` may be sent through a second server, and anything else never is. */
export interface Opening {
  kind: 'tls' | 'read' | 'other';
  bytes: Buffer;
}

const TLS_HANDSHAKE = 0x16;
const TLS_HEADER_BYTES = 5;
const MAX_READ_BYTES = 65_536;

export function openingOf(bytes: Buffer): Opening {
  return { bytes, kind: isTlsHello(bytes) ? 'tls' : isHttpRead(bytes) ? 'read' : 'other' };
}

function isTlsHello(bytes: Buffer): boolean {
  const length = bytes.length - TLS_HEADER_BYTES;
  return bytes[0] === TLS_HANDSHAKE && length > 0 && bytes.readUInt16BE(3) === length;
}

/** One whole request that changes nothing and has no body. */
function isHttpRead(bytes: Buffer): boolean {
  const text = bytes.toString('latin1', 0, MAX_READ_BYTES);
  return (
    /^(GET|HEAD|OPTIONS) \S+ HTTP\/1\.[01]\r\n/.test(text) &&
    text.indexOf('\r\n\r\n') === bytes.length - 4 &&
    !/^(content-length: *[1-9]|transfer-encoding:)/im.test(text)
  );
}
