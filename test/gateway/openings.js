/** What apps send first. */
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';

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
