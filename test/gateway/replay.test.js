import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Framing } from '../../src/gateway/pools/framing.ts';
import { judgeReplay } from '../../src/gateway/pools/replay.ts';
import { clientHello, cut, tlsRecord } from './openings.js';

const SEEDED = { seed: 5, numRuns: 500 };
const hello = await clientHello();
const bytes = (limits) => fc.uint8Array(limits).map((array) => Buffer.from(array));
const judge = (...parts) => judgeReplay(Buffer.concat(parts.map((part) => Buffer.from(part))));

/** Node never offers early data, so the extension is added to its hello. */
function withExtension(type) {
  const message = Buffer.concat([hello.subarray(5), Buffer.from([0, type, 0, 0])]);
  message.writeUIntBE(message.length - 4, 1, 3);
  let at = 38;
  for (const size of [1, 2, 1]) at += size + message.readUIntBE(at, size);
  message.writeUInt16BE(message.length - at - 2, at);
  return tlsRecord(message);
}

test('nothing yet is safe, and so is a ClientHello unless it announces early data', async () => {
  expect(judge()).toBe('safe');
  expect(judge(hello)).toBe('safe');
  expect(judge(await clientHello({ maxVersion: 'TLSv1.2', ALPNProtocols: ['h2'] }))).toBe('safe');
  expect(judge(withExtension(99))).toBe('safe');
  expect(judge(withExtension(42))).toBe('never');
});

test('a hello may come in any records, but whole and with nothing after it', () => {
  fc.assert(
    fc.property(fc.array(fc.nat()), bytes({ minLength: 1 }), fc.nat(hello.length - 2), (places, more, length) => {
      const inRecords = (record) => cut(record.subarray(5), places).map((part) => tlsRecord(part));
      expect(judge(...inRecords(hello))).toBe('safe');
      expect(judge(...inRecords(withExtension(42)))).toBe('never');
      for (const tail of [more, tlsRecord(more), tlsRecord(more, 23)]) expect(judge(hello, tail)).toBe('never');
      expect(judge(hello.subarray(0, length + 1))).toBe('never');
    }),
    SEEDED,
  );
});

test('noise is never replayed, and damage never throws', () => {
  fc.assert(
    fc.property(bytes({ minLength: 1, maxLength: 80 }), fc.nat(hello.length - 1), (noise, at) => {
      expect(judge(noise)).toBe('never');
      const damaged = Buffer.from(hello);
      noise.copy(damaged, at);
      expect(judge(damaged)).toBeOneOf(['safe', 'never']);
    }),
    SEEDED,
  );
});

test.each([
  ['GET / HTTP/1.1\r\nHost: a\r\n\r\n', 'idempotent'],
  ['DELETE /a HTTP/1.0\r\nContent-Length: 0\r\n\r\n', 'idempotent'],
  ['POST / HTTP/1.1\r\nHost: a\r\n\r\n', 'never'],
  ['PATCH / HTTP/1.1\r\nHost: a\r\n\r\n', 'never'],
  ['GET / HTTP/1.1\r\nHost: a\r\n', 'never'],
  ['PUT / HTTP/1.1\r\ncontent-length: 05\r\n\r\n', 'never'],
  ['PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n', 'never'],
  ['GET / HTTP/1.1\r\n\r\nPOST / HTTP/1.1\r\n\r\n', 'never'],
  ['GET / HTTP/1.1\r\nA: b\n\nPOST / HTTP/1.1\r\n\r\n', 'never'],
])('%j is %s', (text, replay) => expect(judge(text)).toBe(replay));

test('a TLS answer is inside a frame except between records, however it is cut', () => {
  fc.assert(
    fc.property(fc.array(bytes({ maxLength: 600 }), { minLength: 1 }), fc.array(fc.nat()), (bodies, places) => {
      const records = bodies.map((body) => tlsRecord(body));
      let [end, taken] = [0, 0];
      const ends = records.map(({ length }) => (end += length));
      const framing = new Framing();
      for (const piece of cut(
        Buffer.concat(records),
        places.filter((place) => place % end !== 1),
      )) {
        framing.take(piece);
        expect(framing.isInsideFrame).toBe(!ends.includes((taken += piece.length)));
      }
    }),
    SEEDED,
  );
});

test.each([
  [['HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nab', 'c'], true],
  [['HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nab', 'cd'], false],
  [['HTTP/1.1 200 OK\r\n\r\nContent-Length: 400\r\n'], false],
  [['HTTP/1.1 304 Not Modified\r\nContent-Length: 4\r\n\r\n'], false],
  [['SSH-2.0-x\r\n'], false],
])('silence after %j is a stall: %s', (pieces, inside) => {
  const framing = new Framing();
  for (const piece of pieces) framing.take(Buffer.from(piece));
  expect(framing.isInsideFrame).toBe(inside);
});

test('silence after the reply to HEAD is no stall', () => {
  const framing = new Framing(Buffer.from('HEAD / HTTP/1.1\r\n\r\n'));
  framing.take(Buffer.from('HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n'));
  expect(framing.isInsideFrame).toBe(false);
});
