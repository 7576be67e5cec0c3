const TLS = { handshake: 22, recordHeader: 5, clientHello: 1, messageHeader: 4 };
export const EXTENSION = { serverName: 0, earlyData: 42 };

export interface ClientHello {
  extensions: Map<number, Buffer>;
  /** Nothing follows it. */
  isAlone: boolean;
}

/** Reads a ClientHello, in any number of records. Undefined for anything else. */
export function readClientHello(bytes: Buffer): ClientHello | 'incomplete' | undefined {
  const fragments: Buffer[] = [];
  for (let at = 0, gathered = 0, wanted = Infinity; ;) {
    if ((bytes[at] ?? TLS.handshake) !== TLS.handshake || (bytes[at + 1] ?? 3) !== 3) return undefined;
    const start = at + TLS.recordHeader;
    if (bytes.length < start || bytes.length < (at = start + bytes.readUInt16BE(at + 3))) return 'incomplete';
    fragments.push(bytes.subarray(start, at));
    gathered += at - start;
    if (wanted === Infinity && gathered >= TLS.messageHeader) {
      const header = Buffer.concat(fragments, TLS.messageHeader);
      if (header[0] !== TLS.clientHello) return undefined;
      wanted = TLS.messageHeader + header.readUIntBE(1, 3);
    }
    if (gathered < wanted) continue;
    const extensions = extensionsOf(Buffer.concat(fragments, wanted));
    return extensions && { extensions, isAlone: gathered === wanted && at === bytes.length };
  }
}

function extensionsOf(hello: Buffer): Map<number, Buffer> | undefined {
  const extensions = new Map<number, Buffer>();
  try {
    // Past the version and the random, then the session id, the cipher suites and the compression methods.
    let at = TLS.messageHeader + 34;
    for (const lengthBytes of [1, 2, 1]) at += lengthBytes + hello.readUIntBE(at, lengthBytes);
    if (at === hello.length) return extensions;
    for (at += 2; at < hello.length;)
      extensions.set(hello.readUInt16BE(at), hello.subarray(at + 4, (at += 4 + hello.readUInt16BE(at + 2))));
    return at === hello.length ? extensions : undefined;
  } catch {
    // A length pointed past the end.
    return undefined;
  }
}
