import fc from 'fast-check';
import { PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { framed, unframe } from '../../dist/gateway/dialling/datagrams.js';
import { Intake } from '../../dist/gateway/listeners/intake.js';
import { parseProxyLine } from '../../dist/gateway/listeners/proxy-line.js';
import * as socks from '../../dist/gateway/listeners/socks-messages.js';
import { Refusal } from '../../dist/gateway/refusal.js';
import { sniff } from '../../dist/gateway/listeners/sniff.js';
import { clientHello, cut, tlsRecord } from './openings.js';

const RUNS = { seed: 13, numRuns: 300 };
/** The longest message, SOCKS4a with both of its fields full. */
const MAX_MESSAGE = 8 + 2 * 256;

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const counted = (field) => join([Buffer.byteLength(field)], field);
const portBytes = (port) => [port >> 8, port & 255];
const bytes = (limits) => fc.uint8Array({ size: 'max', ...limits }).map((array) => Buffer.from(array));
const [byte, port, places] = [fc.nat(255), fc.nat(65535), fc.array(fc.nat(), { maxLength: 30 })];
const name = fc.oneof(fc.domain(), fc.constantFrom('bücher.test', 'x'.repeat(255)));

/** Each is `[its bytes, what they say]`. */
const from = (parts, write) => fc.tuple(...parts).map((values) => write(...values));
const host = fc.oneof(
  name.map((text) => [join([3], counted(text)), text]),
  fc.ipV4().map((text) => [join([1], text.split('.').map(Number)), text]),
  fc.constant([join([4, 0x20, 1, 0x0d, 0xb8], Buffer.alloc(11), [1]), '2001:db8::1']),
);
const MESSAGES = {
  parseGreeting: bytes({ maxLength: 255 }).map((methods) => [join([5], counted(methods)), methods]),
  parseLogin: from([name, bytes({ maxLength: 255 })], (name, password) => [
    join([1], counted(name), counted(password)),
    { name, password },
  ]),
  parseRequest: from([byte, host, port], (command, [address, host], port) => [
    join([5, command, 0], address, portBytes(port)),
    { command, host, port },
  ]),
  parseRequest4: from([byte, port, name, fc.option(name)], (command, port, user, host) => [
    join([4, command], portBytes(port), [host ? 0 : 10, 0, 0, 7], user, [0], host ? `${host}\0` : ''),
    { command, host: host ?? '10.0.0.7', port, userId: user },
  ]),
  parseDatagramHeader: from([host, port], ([address, host], port) => [
    join([0, 0, 0], address, portBytes(port)),
    { host, port },
  ]),
  parseProxyLine: from([fc.ipV4(), fc.constantFrom('', '::ffff:'), port], (host, prefix, port) => [
    join(`PROXY TCP${prefix ? 6 : 4} ${prefix}${host} 127.0.0.1 ${port} 1080\r\n`),
    { host, port },
  ]),
};
const PARSERS = { ...socks, parseProxyLine };

/** Plain noise seldom gets past the first byte, so most of it is a message with some bytes changed. */
function noiseLike(message) {
  const changes = fc.array(fc.tuple(fc.nat(), fc.oneof(byte, fc.nat(5))), { minLength: 1, maxLength: 4 });
  const damaged = from([message, changes, bytes({ maxLength: 600 })], (whole, changed, rest) => {
    const copy = Buffer.from(whole);
    for (const [at, value] of changed) copy[at % copy.length] = value;
    return join(copy, rest);
  });
  return fc.oneof(damaged, damaged, bytes({ minLength: 1, maxLength: 600 }));
}

/** What `read` makes of these pieces, and all that it leaves for the site. */
async function feed(pieces, read) {
  const stream = new PassThrough();
  const intake = new Intake(stream);
  const reading = read(intake).catch((error) => (error instanceof Refusal ? error : Promise.reject(error)));
  for (const piece of pieces) await turn(stream.write(piece));
  stream.end();
  return { value: await reading, rest: intake.release() };
}

test.each(Object.keys(MESSAGES))('%s reads a message in any pieces, and leaves what follows', async (parser) => {
  await fc.assert(
    fc.asyncProperty(MESSAGES[parser], bytes({ maxLength: 20 }), places, async ([message, value], rest, at) => {
      expect(await feed(cut(join(message, rest), at), (intake) => intake.read(PARSERS[parser]))).toEqual({
        value,
        rest,
      });
    }),
    RUNS,
  );
});

test.each(Object.keys(MESSAGES))(
  '%s takes or refuses noise alike in any pieces, and within a limit',
  async (parser) => {
    const read = (intake) => intake.read(PARSERS[parser]);
    await fc.assert(
      fc.asyncProperty(noiseLike(MESSAGES[parser].map(([message]) => message)), places, async (noise, at) => {
        const whole = await feed([noise], read);
        expect(await feed(cut(noise, at), read)).toEqual(whole);
        // A bad datagram is dropped in an event handler, where nothing may be thrown.
        if (parser === 'parseDatagramHeader') expect(whole.value).not.toBeInstanceOf(Refusal);
        else if (noise.length > MAX_MESSAGE) expect(whole.value).toBeDefined();
      }),
      RUNS,
    );
  },
);

test('datagrams keep their bounds in any pieces, and so does noise', () => {
  const unframed = (pieces) => {
    const messages = [];
    pieces.forEach(unframe((message) => messages.push(message.toString('hex'))));
    return messages;
  };
  const message = fc.oneof(bytes({ maxLength: 600 }), fc.constantFrom(Buffer.alloc(0), Buffer.alloc(65535, 1)));
  fc.assert(
    fc.property(fc.array(message, { minLength: 1 }), places, (messages, at) => {
      expect(unframed(cut(join(...messages.map(framed)), at))).toEqual(messages.map((each) => each.toString('hex')));
    }),
    RUNS,
  );
  fc.assert(
    fc.property(noiseLike(fc.constant(Buffer.alloc(50))), places, (noise, at) => {
      expect(unframed(cut(noise, at))).toEqual(unframed([noise]));
    }),
    RUNS,
  );
});

test('a name is sniffed in any pieces, noise gives one answer, and no byte is taken', async () => {
  // A busy machine must not use up the time that sniffing waits.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const hello = await clientHello({ servername: 'Site.Test' });
  const opening = fc.oneof(
    places.map((at) => join(...cut(hello.subarray(5), at).map((fragment) => tlsRecord(fragment)))),
    fc
      .constantFrom('Host: site.test', 'host:SITE.test.:8080 ', 'X-Host: other.test\r\nHOST:\tsite.test')
      .map((header) => join(`POST /a HTTP/1.1\r\n${header}\r\n\r\nHost: body.test\r\n`)),
  );
  await fc.assert(
    fc.asyncProperty(opening, noiseLike(opening), places, async (sent, noise, at) => {
      expect(await feed(cut(sent, at), sniff)).toEqual({ value: 'site.test', rest: sent });
      expect(await feed(cut(noise, at), sniff)).toEqual(await feed([noise], sniff));
    }),
    RUNS,
  );
});

test('a Host header without end costs little to sniff', async () => {
  const pieces = [join('GET / HTTP/1.1\r\nHost: ', 'a'.repeat(32_000)), ...Array(5).fill(join('a'))];
  const before = process.cpuUsage();
  expect((await feed(pieces, sniff)).value).toBeUndefined();
  expect(process.cpuUsage(before).user).toBeLessThan(200_000);
});
