/** What the entry sends first. */
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';

/** `host` is a name, or the bytes of an address. */
export function vlessHeader(host = 'site.test', command = 1) {
  const kind = typeof host === 'string' ? [2, host.length] : [host.length === 4 ? 1 : 3];
  return Buffer.concat([Buffer.alloc(18), Buffer.from([command, 1, 187, ...kind]), Buffer.from(host)]);
}

export function clientHello(options) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (chunk) => resolve(Buffer.from(chunk)) });
    connect({ socket, servername: 'site.test', ...options });
  });
}

export function tlsRecord(body, type = 22) {
  return Buffer.concat([Buffer.from([type, 3, 3, body.length >> 8, body.length & 255]), body]);
}

export function cut(bytes, places) {
  const ends = [...new Set([0, ...places.map((place) => place % bytes.length), bytes.length])].sort((a, b) => a - b);
  return ends.slice(1).map((end, index) => bytes.subarray(ends[index], end));
}
